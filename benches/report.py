"""Runs the benchmarks and prints their tables. `report.py cpu disk` runs only those named."""

import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import chart
import conversations
import read_back
import workloads

HERE = Path(__file__).parent
SAMPLES = 7
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("WAKELINE_", "OTEL_"))}
# A user's Python keeps its bytecode.
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)
READERS = {"wakeline": read_back.from_wakeline, "opentelemetry": read_back.from_opentelemetry}
PROGRAMS = {
    "Python": [sys.executable, HERE / "recorders.py"],
    "Node": ["node", "--expose-gc", HERE / "recorders.mjs"],
}


def execute(*command: object, **variables: str) -> Any:
    """Runs a program with default settings, and returns the JSON that it prints."""
    output = subprocess.check_output(list(map(str, command)), env=ENVIRONMENT | variables)
    return json.loads(output or "null")


def table(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*("---" for _ in columns))


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def cpu(scratch: Path) -> None:
    table(
        f"CPU per call in µs, wakeline / OpenTelemetry; median of {SAMPLES}, all read back",
        *("workload", "agent's thread", "share", "whole process", "share"),
    )
    shares = {}
    for language, workload in itertools.product(PROGRAMS, workloads.CALLS):
        calls = workloads.calls(workload)
        calls_file = scratch / "calls.json"
        calls_file.write_text(json.dumps(calls))
        # Only this workload does work of its own, which is measured alone and taken off both.
        recorders = [*READERS, *["bare"] * ((language, workload) == ("Node", "model"))]
        samples: dict[str, list[dict[str, float]]] = {recorder: [] for recorder in recorders}
        for _, recorder in itertools.product(range(SAMPLES), recorders):
            with tempfile.TemporaryDirectory() as folder:
                sample = execute(*PROGRAMS[language], recorder, workload, calls_file, folder)
                if read := READERS.get(recorder):
                    assert read(Path(folder)) == calls, f"{recorder} lost or changed calls"
            samples[recorder].append(sample)
        cells, name = [], f"{language}, {workload}"
        for measure in ("thread", "process"):
            medians = {r: statistics.median(s[measure] for s in samples[r]) for r in recorders}
            ours, theirs = (medians[recorder] - medians.get("bare", 0) for recorder in READERS)
            cells += [f"{ours:.1f} / {theirs:.1f}", f"1/{theirs / ours:.1f}"]
            shares.setdefault(name, []).append(ours / theirs)
        row(name, *cells)
    chart.draw(shares, HERE.parent / "docs/performance.svg")


def wrapping(scratch: Path) -> None:
    table("CPU per real `openai` call on a mock transport, in µs", "", "bare", "wrapped", "added")
    result = execute(sys.executable, HERE / "wrapping.py", scratch / "wrapping")
    assert read_back.from_wakeline(scratch / "wrapping") == workloads.calls("model")
    for measure, label in (("thread", "agent's thread"), ("process", "whole process")):
        bare, wrapped = result["bare"][measure], result["wrapped"][measure]
        row(label, f"{bare:.0f}", f"{wrapped:.0f}", f"{wrapped / bare - 1:.1%}")


def streaming(scratch: Path) -> None:
    table("CPU on the agent's thread per streamed chunk, in µs", "", "bare", "added")
    for language, program, suffix in (("Python", sys.executable, "py"), ("Node", "node", "mjs")):
        script = HERE / f"streaming.{suffix}"
        bare, wrapped = execute(program, script, WAKELINE_DIR=str(scratch / language))
        row(language, f"{bare:.2f}", f"{wrapped - bare:.2f}")


def proxy(scratch: Path) -> None:
    table("Median time of a call on loopback, in µs", "direct", "through the proxy", "added")
    result = execute(sys.executable, HERE / "proxying.py", WAKELINE_DIR=str(scratch / "proxy"))
    assert read_back.from_wakeline(scratch / "proxy") == workloads.calls("model")
    direct, proxied = result["direct"], result["proxied"]
    row(f"{direct:.0f}", f"{proxied:.0f}", f"{proxied - direct:.0f}")


def replay(scratch: Path) -> None:
    table("Time per `openai` call on a mock transport, in µs", "", "bare", "added by the replay")
    for recorder in ("vcrpy", "wakeline"):
        result = execute(sys.executable, HERE / "replaying.py", scratch, recorder)
        for calls in sorted({int(name.split()[1]) for name in result}):
            bare, added = result[f"bare {calls}"], result[f"added {calls}"]
            row(f"{recorder}, {calls:,} calls", f"{bare:.0f}", f"{added:.0f}")


def memory(scratch: Path) -> None:
    table(
        "Peak memory above the bare interpreter, in MB",
        "steps",
        "250k",
        "500k",
        "750k",
        "1M",
        "dropped",
    )
    for label, flags in (("store working", []), ("store locked", ["--stalled"])):
        folder = tempfile.mkdtemp(dir=scratch)
        result = execute(
            sys.executable,
            HERE / "enduring.py",
            "memory",
            *flags,
            WAKELINE_DIR=folder,
            WAKELINE_LOG="off",
        )
        row(label, *(f"{peak:.0f}" for peak in result["peaks"]), f"{result['dropped']:,}")


def sealing(scratch: Path) -> None:
    table(f"Steps per second of the writer's CPU; median of {SAMPLES}", "plain", "sealed", "cost")

    def sample(key: str) -> float:
        variables = {"WAKELINE_DIR": tempfile.mkdtemp(dir=scratch), "WAKELINE_KEY": key}
        return float(execute(sys.executable, HERE / "enduring.py", "throughput", **variables))

    pairs = [(sample(""), sample("a passphrase")) for _ in range(SAMPLES)]
    plain, sealed = map(statistics.median, zip(*pairs, strict=True))
    row(f"{plain:,.0f}", f"{sealed:,.0f}", f"{1 - sealed / plain:.1%}")


def disk(scratch: Path) -> None:
    if "WAKELINE_CORPUS" not in os.environ:
        print("\nSize on disk: skipped, because WAKELINE_CORPUS is not set.")
        return
    path = Path(os.environ["WAKELINE_CORPUS"], "trajectories", "tool-agents.jsonl")
    table("tool-agents.jsonl on disk in MB, all read back", "", "back to back", "paced")
    for label, grouping in (("a run per conversation", []), ("a run per call", ["--no-runs"])):
        sizes = []
        for pace in ([], ["--paced"]):
            folder = Path(tempfile.mkdtemp(dir=scratch))
            script = HERE / "conversations.py"
            execute(sys.executable, script, path, *grouping, *pace, WAKELINE_DIR=str(folder))
            sizes.append(f"{conversations.check(path, folder) / 1e6:.2f}")
        row(label, *sizes)


def show(title: str, *command: object, **variables: str) -> None:
    """For a benchmark that prints its own table."""
    print(f"\n{title}\n", flush=True)
    subprocess.run(list(map(str, command)), env=ENVIRONMENT | variables, check=True)


def starting(_: Path) -> None:
    show("Starting, and idling", sys.executable, HERE / "starting.py")


def scaling(_: Path) -> None:
    show("Ten times as much", sys.executable, HERE / "scaling.py")


def scan(_: Path) -> None:
    show("A scan, against starting the agent for each cell", sys.executable, HERE / "scanning.py")


def examining(_: Path) -> None:
    show("`diff` and `why` on long runs", sys.executable, HERE / "examining.py")


def accuracy(_: Path) -> None:
    if "WAKELINE_CORPUS" not in os.environ:
        print("\nAccuracy of `why` and `diff`: skipped, because WAKELINE_CORPUS is not set.")
        return
    folder = Path(os.environ["WAKELINE_CORPUS"], "trajectories")
    show("`why` and `diff` on real conversations", sys.executable, HERE / "trajectories.py", folder)


def reading(_: Path) -> None:
    show("Reading a small store and a large one", sys.executable, HERE / "reading.py")


def back_ends(_: Path) -> None:
    server = {k: v for k, v in os.environ.items() if k == "WAKELINE_TEST_CLICKHOUSE"}
    show("Each back end", sys.executable, HERE / "back_ends.py", **server)


def importing(_: Path) -> None:
    show("Importing 1 GB of transcripts", sys.executable, HERE / "importing.py")


def viewer(_: Path) -> None:
    show("The server, on a long run", sys.executable, HERE / "serving.py")
    show("The viewer, in Chromium", "node", HERE / "viewer.mjs")


if __name__ == "__main__":
    for benchmark in (
        cpu,
        wrapping,
        streaming,
        starting,
        scaling,
        proxy,
        replay,
        memory,
        sealing,
        disk,
        scan,
        examining,
        accuracy,
        reading,
        back_ends,
        importing,
        viewer,
    ):
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
