"""Prints the time of `diff` and `why` as runs grow. `examining.py [STEPS]` sets the middle size."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable

import wakeline

SAMPLES = 5
# A conversation is resent on each call, so one of 10,000 steps would be gigabytes of requests.
CONVERSATION_STEPS = 20


def record(steps: int, faulty: Iterable[int] = ()) -> str:
    """Tool-calling conversations in one run. A faulty step has another result, and one more."""
    faulty = set(faulty)
    with wakeline.run("long") as run:
        for step in range(0, steps, 2):
            if step % CONVERSATION_STEPS == 0:
                messages = [{"role": "user", "content": f"Sum up shelves {step} to {step + 20}."}]
            call = {"id": f"c{step}", "name": "get_shelf", "arguments": {"shelf": step}}
            request = {"model": "gpt-4o", "messages": messages}
            wakeline.event("gpt-4o", kind="llm", input=request, output={"tool_calls": [call]})
            result = {"books": [f"Volume {n} of shelf {step}" for n in range(5)]}
            if step in faulty:
                result = {"error": "the shelf is locked"}
                wakeline.event("alarm", kind="tool", input=step)
            wakeline.event("get_shelf", kind="tool", input=call["arguments"], output=result)
            messages += [
                {"role": "assistant", "tool_calls": [{"id": call["id"], "function": call}]},
                {"role": "tool", "tool_call_id": call["id"], "content": json.dumps(result)},
            ]
    assert wakeline.flush(600)
    return run.id


def timed(*arguments: str) -> tuple[float, dict]:
    """The whole command, with its start and the reading of the runs."""
    times = []
    for _ in range(SAMPLES):
        began = time.perf_counter()
        command = [sys.executable, "-m", "wakeline", *arguments, "--json"]
        done = subprocess.run(command, capture_output=True, check=False)
        times.append(time.perf_counter() - began)
    return statistics.median(times), json.loads(done.stdout)


def main(middle: int) -> None:
    print("| steps | diff, one fault, s | diff, one in 50, s | why, s | why, µs a step |")
    print("| --- " * 5 + "|")
    for steps in (middle // 4, middle // 2, middle, 2 * middle, 4 * middle):
        late = steps // 4 * 2
        good, one, many = record(steps), record(steps, [late]), record(steps, range(50, steps, 50))
        cells = []
        for run, first in [(one, late), (many, 50)]:
            took, diff = timed("diff", good, run)
            assert diff["first_divergence"]["step"] == first + 1
            assert len(diff["steps"]) > steps
            cells.append(f"{took:.2f}")
        took, diagnosis = timed("why", many)
        assert diagnosis["findings"]
        print(
            f"| {steps:,} | {' | '.join(cells)} | {took:.2f} | {took / steps * 1e6:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(WAKELINE_DIR=scratch, WAKELINE_ON_FULL="block")
        main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
