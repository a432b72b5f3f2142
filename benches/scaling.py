"""Prints the CPU and the memory per item, at one size and at ten times it.

Each figure comes from a process of its own: `scaling.py WORK SHAPE SIZE` prints one. Memory is the
rise of the process's peak. A turn resends the conversation, so its items are the messages sent.
"""

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import wakeline
from wakeline.testing import replay
from workloads import Prose

SIZES = {"steps": 5000, "turns": 50, "runs": 2000, "threads": 4}
WORKS = ("record", "read", "export", "replay")
STEPS_PER_THREAD = 1000
TEXTS = list(map(Prose(), [200] * 1000))


@wakeline.tool
def search(number: int, query: str) -> str:
    return TEXTS[-number % len(TEXTS)]


@wakeline.step(kind="llm")
def model(messages: list[dict[str, str]]) -> str:
    return TEXTS[-len(messages) % len(TEXTS)]


def searches(first: int, count: int) -> None:
    for number in range(first, first + count):
        search(number, TEXTS[number % len(TEXTS)])


def agent(shape: str, size: int) -> None:
    """What one run does."""
    if shape == "turns":
        messages = []
        for turn in range(size):
            messages.append({"role": "user", "content": TEXTS[turn]})
            messages.append({"role": "assistant", "content": model(messages)})
    elif shape == "threads":
        with ThreadPoolExecutor(size) as pool:
            for thread in range(size):
                pool.submit(wakeline.carry(searches), thread * STEPS_PER_THREAD, STEPS_PER_THREAD)
    else:
        searches(0, size if shape == "steps" else 2)


def perform(work: str, shape: str, size: int) -> None:
    if work == "record":
        for _ in range(size if shape == "runs" else 1):
            with wakeline.run("bench"):
                agent(shape, size)
    elif work == "export":
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "wakeline", "export", "--all", "-o", f"{folder}/all"]
            subprocess.run(command, check=True, capture_output=True)
    else:
        store = wakeline.Store()
        for summary in store.runs():
            with replay(summary.id, strict=True) if work == "replay" else contextlib.nullcontext():
                agent(shape, size) if work == "replay" else store.get(summary.id)
    assert wakeline.flush(600)
    assert wakeline.stats()["dropped"] == 0


def sample(work: str, shape: str, size: int) -> list[float]:
    def used() -> tuple[float, float]:
        own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        cpu = time.process_time() + children.ru_utime + children.ru_stime
        return cpu * 1e6, max(own.ru_maxrss, children.ru_maxrss) * 1e3

    items = {"turns": size * size, "threads": size * STEPS_PER_THREAD}.get(shape, size)
    before = used()
    perform(work, shape, size)
    return [(after - first) / items for first, after in zip(before, used(), strict=True)]


def measure(shape: str, size: int) -> list[list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"WAKELINE_DIR": folder}
        commands = ([sys.executable, Path(__file__), work, shape, str(size)] for work in WORKS)
        return [json.loads(subprocess.check_output(line, env=variables)) for line in commands]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(sample(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
        sys.exit()
    print("| µs and bytes per item |", " | ".join(WORKS), "|\n" + "| --- " * 5 + "|")
    for shape, least in SIZES.items():
        for size in (least, 10 * least):
            cells = (f"{cpu:.1f}, {memory:,.0f}" for cpu, memory in measure(shape, size))
            print(f"| {size:,} {shape} |", " | ".join(cells), "|", flush=True)
