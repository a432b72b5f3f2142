"""Prints what importing costs beside the OpenTelemetry SDK, and the CPU of an idle process."""

import statistics
import subprocess
import sys
import tempfile

SAMPLES, IDLE_SECONDS = 15, 5
OPENTELEMETRY = "opentelemetry.sdk.trace, opentelemetry.sdk.trace.export"
OURS = {"import": "wakeline", "import, and use a name": "wakeline; wakeline.tool"}
IMPORT = "from time import perf_counter as now; at = now(); import {}; print((now() - at) * 1e3)"
# The wait before the clock starts lets the writer compact the store.
IDLE = f"""
import time, wakeline
wakeline.configure(dir=input())
wakeline.event("started")
time.sleep(3)
at = time.process_time() - time.thread_time()
time.sleep({IDLE_SECONDS})
print(max(0, time.process_time() - time.thread_time() - at) * 1e3)
"""


def figure(code: str, given: str = "") -> float:
    return float(subprocess.check_output([sys.executable, "-c", code], input=given, text=True))


def main(folder: str) -> None:

    codes = [IMPORT.format(names) for names in (OPENTELEMETRY, *OURS.values())]
    samples = [list(map(figure, codes)) for _ in range(SAMPLES)]
    theirs, *medians = map(statistics.median, zip(*samples, strict=True))
    for label, ours in zip(OURS, medians, strict=True):
        print(f"{label}: {ours:.1f} ms / {theirs:.1f} ms, a share of 1/{theirs / ours:.1f}")
    idle = figure(IDLE, f"{folder}/store")
    print(f"the writer's CPU in {IDLE_SECONDS} idle seconds: {idle:.2f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
