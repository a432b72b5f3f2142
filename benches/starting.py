"""Prints what importing costs beside the OpenTelemetry SDK, and the CPU of an idle process."""

import statistics
import subprocess
import sys
import tempfile

SAMPLES, IDLE_SECONDS = 15, 5
OPENTELEMETRY = "opentelemetry.sdk.trace, opentelemetry.sdk.trace.export"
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


if __name__ == "__main__":
    codes = [IMPORT.format(names) for names in ("wakeline", OPENTELEMETRY)]
    samples = [list(map(figure, codes)) for _ in range(SAMPLES)]
    ours, theirs = map(statistics.median, zip(*samples, strict=True))
    print(f"import: {ours:.1f} ms / {theirs:.1f} ms, a share of 1/{theirs / ours:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        print(f"the writer's CPU in {IDLE_SECONDS} idle seconds: {figure(IDLE, folder):.2f} ms")
