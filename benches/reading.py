"""`reading.py [RUNS...]` prints the median time in ms to read a small store and a large one.

Every run has a model call and a tool call. One run in the middle holds the rare word.
"""

import contextlib
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import wakeline

SIZES = [1_000, 100_000]
SAMPLES = 15
RARE = "quetzalcoatl"
SYSTEM = "You help travellers to find and book trains. Ask before you charge a card. " * 20


def fill(folder: Path, runs: int) -> str:
    """Records the runs, and returns the id of the one in the middle."""
    wakeline.configure(dir=folder)
    rng = random.Random(0)
    letters = "eeettaaooiinnsshhrdlcumwfgypbvkjxqz"
    words = ["".join(rng.choices(letters, k=rng.randint(3, 9))) for _ in range(5000)]
    for n in range(runs):
        question, answer = (" ".join(rng.choices(words, k=20)) for _ in range(2))
        is_middle = n == runs // 2
        messages = [{"role": "system", "content": SYSTEM}, {"role": "user", "content": question}]
        usage = {"input_tokens": 400, "output_tokens": 30}
        reply = {"text": answer + f" {RARE}" * is_middle, "model": "gpt-4o", "usage": usage}
        with (
            contextlib.suppress(LookupError),
            wakeline.run("support", session=f"s{n // 5}", tags=["beta"]) as run,
        ):
            wakeline.event("gpt-4o", kind="llm", input={"messages": messages}, output=reply)
            wakeline.event("timetable", kind="tool", input={"train": n}, output=["R63"])
            if is_middle:
                middle = run.id
                raise LookupError("no seats")
        if n % 1000 == 0:
            assert wakeline.flush(60)
    assert wakeline.flush(60)
    return middle


def timed(work: Callable[[], object], samples: int = SAMPLES) -> float:
    times = []
    for _ in range(samples):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return 1000 * statistics.median(times)


def measure(folder: Path, runs: int) -> dict[str, float]:
    middle = fill(folder, runs)
    store = wakeline.Store(folder)

    def python(*arguments: str) -> str:
        done = subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        return done.stdout.decode()

    def command(*arguments: str) -> Callable[[], str]:
        return partial(python, "-m", "wakeline", "--dir", str(folder), *arguments)

    def search_after_a_run() -> str:
        wakeline.event("late")
        assert wakeline.flush(60)
        return command("search", RARE)()

    assert len(store.runs(limit=20)) == 20
    assert [run.id for run in store.runs(status="error")] == [middle]
    times = {
        "`Store.runs(limit=20)`": timed(partial(store.runs, limit=20)),
        "with a tag that all have": timed(partial(store.runs, limit=20, tag="beta")),
        "with a session of five": timed(partial(store.runs, limit=20, session="s7")),
        "with a status that one has": timed(partial(store.runs, limit=20, status="error")),
        "`Store.get(id)`": timed(partial(store.get, middle)),
        "`python -c pass`": timed(partial(python, "-c", "pass")),
        "`wakeline --version`": timed(command("--version")),
        "`wakeline list`": timed(command("list")),
        "`wakeline show ID`": timed(command("show", middle)),
        "the first `wakeline search`, which indexes": timed(command("search", RARE), 1),
        "`wakeline search` for a rare word": timed(command("search", RARE)),
        "the same after one more run": timed(search_after_a_run),
        "`wakeline search` for a word in every run": timed(command("search", "travellers"), 3),
        "`wakeline stats --by model`": timed(command("stats", "--by", "model"), 1),
    }
    assert command("search", RARE)().startswith(middle[:8])
    return times


def main() -> None:
    sizes = list(map(int, sys.argv[1:])) or SIZES
    with tempfile.TemporaryDirectory() as folder:
        columns = [measure(Path(folder, str(size)), size) for size in sizes]
    print("| ms |", " | ".join(f"{size:,} runs" for size in sizes), "| ratio |")
    print("| --- " * (len(sizes) + 2) + "|")
    for name in columns[0]:
        times = [column[name] for column in columns]
        cells = " | ".join(f"{ms:,.1f}" for ms in times)
        print(f"| {name} | {cells} | {times[-1] / times[0]:.1f} |")


if __name__ == "__main__":
    main()
