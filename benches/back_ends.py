"""`back_ends.py [STEPS]` prints how fast each back end takes a million steps, and answers.

ClickHouse is the tests' engine on this machine, or `WAKELINE_TEST_CLICKHOUSE`. A run has ten steps:
a conversation of five model calls, with a tool call after each.
"""

import contextlib
import json
import random
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import wakeline
from reading import RARE, SYSTEM, timed

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from clickhouse import Engine

STEPS = 1_000_000
RUN_LENGTH = 10
AGENT_RUNS = 200
RNG = random.Random(0)
LETTERS = "eeettaaooiinnsshhrdlcumwfgypbvkjxqz"
WORDS = ["".join(RNG.choices(LETTERS, k=RNG.randint(3, 9))) for _ in range(5000)]
PHRASES = [" ".join(RNG.choices(WORDS, k=5)) for _ in range(100_000)]


def record(n: int, *, is_rare: bool = False) -> str:
    def text() -> str:
        return " ".join(RNG.choices(PHRASES, k=4))

    messages = [{"role": "system", "content": SYSTEM}]
    usage = {"input_tokens": 400, "output_tokens": 30}
    with (
        contextlib.suppress(LookupError),
        wakeline.run("support", session=f"s{n // 5}", tags=["beta"]) as run,
    ):
        for _ in range(RUN_LENGTH // 2):
            messages.append({"role": "user", "content": text()})
            reply = {"text": text() + f" {RARE}" * is_rare, "model": "gpt-4o", "usage": usage}
            wakeline.event("gpt-4o", kind="llm", input={"messages": messages}, output=reply)
            messages.append({"role": "assistant", "content": reply["text"]})
            wakeline.event("timetable", kind="tool", input={"train": n}, output=text())
        if is_rare:
            raise LookupError("no seats")
    return run.id


def agents_time() -> float:
    """Of the clock, for one step and its making, at a pace that the writer keeps up with."""
    times = []
    for n in range(AGENT_RUNS):
        times.append(timed(partial(record, n), 1))
        time.sleep(0.005)
    return 1000 * sorted(times)[AGENT_RUNS // 2] / RUN_LENGTH


def measure(folder: Path, store: str, steps: int) -> dict[str, float]:
    wakeline.configure(dir=folder, store=store, on_full="block")
    wakeline.event("creates the store")
    assert wakeline.flush(60)
    runs, began = steps // RUN_LENGTH, time.perf_counter()
    middle = [record(n, is_rare=n == runs // 2) for n in range(runs)][runs // 2]
    assert wakeline.flush(3600)
    rate = steps / (time.perf_counter() - began)

    def command(*arguments: str) -> str:
        variables = {"WAKELINE_DIR": str(folder), "WAKELINE_STORE": store}
        program = [sys.executable, "-m", "wakeline", *arguments]
        return subprocess.check_output(program, env=variables, text=True)

    reader = wakeline.Store()
    assert [run.id for run in reader.runs(status="error")] == [middle]
    assert f'"count":{steps // 2}' in "".join(command("stats", "--by=tool", "--json").split())
    health = json.loads(command("doctor", "--json"))
    queries = {
        "`Store.runs(limit=20)`": timed(partial(reader.runs, limit=20)),
        "with a tag that all have": timed(partial(reader.runs, limit=20, tag="beta")),
        "with a session of five": timed(partial(reader.runs, limit=20, session="s7")),
        "with a status that one has": timed(partial(reader.runs, limit=20, status="error")),
        "`Store.get(id)`": timed(partial(reader.get, middle)),
        "`wakeline list`": timed(partial(command, "list")),
        "the first `wakeline search`": timed(partial(command, "search", RARE), 1),
        "`wakeline search` for a rare word": timed(partial(command, "search", RARE), 3),
        "for a word in every run": timed(partial(command, "search", "travellers"), 3),
        "`wakeline stats`": timed(partial(command, "stats"), 1),
        "`wakeline stats --by model`": timed(partial(command, "stats", "--by=model"), 1),
    }
    assert command("search", RARE).startswith(middle[:8])
    return {
        "steps stored per second": rate,
        "bytes on disk per step": (health["store"] or health["server"])["bytes"] / steps,
        **{f"{name}, ms": ms for name, ms in queries.items()},
        "the agent's time per step, µs": agents_time(),
    }


def main() -> None:
    steps = int(sys.argv[1]) if sys.argv[1:] else STEPS
    with tempfile.TemporaryDirectory() as scratch:
        sqlite = measure(Path(scratch, "embedded"), "local", steps)
        with contextlib.closing(Engine(Path(scratch, "clickhouse"))) as engine:
            url = f"{engine.url}/{engine.new_database()}"
            clickhouse = measure(Path(scratch, "spool"), url, steps)
            print(f"| at {steps:,} steps | SQLite | ClickHouse |\n| --- | --- | --- |")
            for name in sqlite:
                print(f"| {name} | {sqlite[name]:,.1f} | {clickhouse[name]:,.1f} |")
            if engine.process:
                wakeline.configure(log="off")
                engine.kill()
                print(f"| the same with the server stopped | | {agents_time():,.1f} |")
                engine.start()
            assert wakeline.flush(60)
            wakeline.configure(store="local")


if __name__ == "__main__":
    main()
