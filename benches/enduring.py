"""`enduring.py memory [--stalled]` and `enduring.py throughput` record to `WAKELINE_DIR`.

The first prints the peak memory in MB above the bare interpreter, after each quarter of a million
steps. Stalled, another connection holds the store's lock throughout. The second prints the steps
that the writer stores per second of its own CPU.
"""

import json
import os
import resource
import sqlite3
import sys
import time

from workloads import RUN_LENGTH, calls

STEPS = 1_000_000
WORKLOAD = calls("tool")


def peak() -> float:
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def record(first: int, count: int) -> None:
    import wakeline

    for start in range(first, first + count, RUN_LENGTH):
        with wakeline.run("bench"):
            for number in range(start, start + RUN_LENGTH):
                given, result = WORKLOAD[number % len(WORKLOAD)]
                wakeline.event("search", kind="tool", input=[number, given], output=result)


def memory(*, stalled: bool) -> dict[str, object]:
    bare = peak()
    import wakeline

    record(0, RUN_LENGTH)
    assert wakeline.flush(60)
    holder = sqlite3.connect(os.path.join(os.environ["WAKELINE_DIR"], "wakeline.db"), timeout=60)
    if stalled:
        holder.execute("BEGIN IMMEDIATE")
    peaks = []
    for first in range(0, STEPS, STEPS // 4):
        record(first, STEPS // 4)
        peaks.append(peak() - bare)
    holder.close()
    assert wakeline.flush(600)
    return {"peaks": peaks, "dropped": wakeline.stats()["dropped"]}


def throughput() -> float:
    import wakeline

    wakeline.configure(on_full="block")
    # The key is derived once, on the first write.
    record(0, RUN_LENGTH)
    assert wakeline.flush(60)
    before = time.process_time() - time.thread_time()
    record(0, STEPS // 10)
    assert wakeline.flush(600)
    return STEPS // 10 / (time.process_time() - time.thread_time() - before)


if __name__ == "__main__":
    is_memory = sys.argv[1] == "memory"
    print(json.dumps(memory(stalled="--stalled" in sys.argv) if is_memory else throughput()))
