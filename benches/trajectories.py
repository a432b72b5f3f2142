"""Prints how well `why` and `diff` do on real conversations. `trajectories.py FOLDER`."""

import copy
import hashlib
import json
import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import wakeline

HALVES = ("first half", "second half")
FAULTS = ("argument", "result", "error", "tool", "reply", "dropped call", "extra call")

Record = dict[str, Any]


def half(record: Record) -> str:
    """All runs of one task are in the same half."""
    return HALVES[hashlib.sha256(record["task"].encode()).digest()[0] % 2]


def read(path: Path) -> list[Record]:
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def imported(records: list[Record], folder: Path) -> list[Any]:
    """The runs of the records, in order. Their outcomes and labels are left behind."""
    folder.mkdir()
    path = folder / "conversations.jsonl"
    named = ({"name": str(n), "messages": it["messages"]} for n, it in enumerate(records))
    path.write_text("\n".join(map(json.dumps, named)))
    command = [sys.executable, "-m", "wakeline", "import", path, "--dir", folder / "store"]
    subprocess.run(command, check=True, capture_output=True)
    wakeline.configure(dir=folder / "store")
    runs = {run.name: run.id for run in wakeline.Store(folder / "store").runs()}
    return [runs[str(number)] for number in range(len(records))]


def flagged(records: list[Record], folder: Path) -> Counter[tuple[str, str]]:
    """How many are not healthy, by half and outcome."""
    runs = zip(records, imported(records, folder), strict=True)
    return Counter(
        (half(it), it["outcome"]) for it, run in runs if wakeline.diagnose(run).health != "healthy"
    )


def rooted(records: list[Record], folder: Path) -> Counter[tuple[str, str]]:
    """By half: the runs with a finding, and those whose first is at or beside a labelled root."""
    counts: Counter[tuple[str, str]] = Counter()
    for record, run in zip(records, imported(records, folder), strict=True):
        for top in wakeline.diagnose(run).findings[:1]:
            message = wakeline.Store(folder / "store").get(run).steps[top.step].metadata["message"]
            away = min(abs(it["step"] - message) for it in record["labels"] if it["root_cause"])
            counts.update(
                (half(record), name)
                for name, holds in [("any", True), ("at", away == 0), ("beside", away <= 1)]
                if holds
            )
    return counts


def plant(record: Record, fault: str, choose: Any) -> tuple[Record, int] | None:
    """A copy with one fault, and the index of the step that has it."""
    messages = copy.deepcopy(record["messages"])
    steps = [at for at, said in enumerate(messages) if said["role"] in ("assistant", "tool")]
    key = "content" if fault == "reply" else "tool_calls"
    turns = [at for at in steps if messages[at]["role"] == "assistant" and messages[at].get(key)]
    if not turns:
        return None
    at = choose(turns)
    said = messages[at]
    if fault == "reply":
        said["content"] += " Sorry."
    elif fault == "argument":
        call = said["tool_calls"][0]["function"]
        call["arguments"] = json.dumps({**json.loads(call["arguments"]), "planted": 1})
    elif fault == "tool":
        said["tool_calls"][0]["function"]["name"] = "planted"
    elif fault == "dropped call":
        del messages[at : at + 2]
    elif fault == "extra call":
        call = {"id": "x", "type": "function", "function": {"name": "planted", "arguments": "{}"}}
        result = {"role": "tool", "tool_call_id": "x", "content": "ok"}
        messages[at:at] = [{"role": "assistant", "content": None, "tool_calls": [call]}, result]
    else:
        at += 1
        old = messages[at]["content"]
        changed = old.replace("1", "7", 1) if "1" in old else f"{old}!"
        messages[at]["content"] = "Error: planted" if fault == "error" else changed
    return {"messages": messages}, steps.index(at)


def missed(records: list[Record], folder: Path, faults: int) -> tuple[int, list[str]]:
    """Plants so many faults in each success, one at a time. Gives the count and the misses."""
    successes = [it for it in records if it["outcome"] == "success"]
    choose, planted = random.Random(0).choice, []
    for number, record in enumerate(successes):
        kinds = (FAULTS[(number + shift) % len(FAULTS)] for shift in range(len(FAULTS)))
        copies = [(number, kind, *it) for kind in kinds if (it := plant(record, kind, choose))]
        planted += copies[:faults]
    runs = imported(successes + [faulty for _, _, faulty, _ in planted], folder)
    misses = []
    for (number, kind, _, step), run in zip(planted, runs[len(successes) :], strict=True):
        first = wakeline.diff(runs[number], run).first_divergence
        if first is None or first["step"] != step:
            misses.append(f"{successes[number]['id']}: {kind} at step {step}, found {first}")
    return len(planted), misses


def main(corpus: Path, scratch: Path) -> None:
    def row(label: str, counts: Counter[Any], key: str, among: list[Record]) -> None:
        shares = [(counts[it, key], sum(half(one) == it for one in among)) for it in HALVES]
        shares.append((sum(part for part, _ in shares), len(among)))
        print(f"| {label} |", *(f"{a} of {b} ({a / max(b, 1):.0%}) |" for a, b in shares))

    print("| |", " | ".join(HALVES), "| all |\n" + "| --- " * 4 + "|")
    records, labelled = read(corpus / "tool-agents.jsonl"), read(corpus / "labelled.jsonl")
    counts = flagged(records, scratch / "flagged")
    for outcome, label in [("success", "Successes"), ("failure", "Failures")]:
        among = [it for it in records if it["outcome"] == outcome]
        row(f"{label} that are not healthy", counts, outcome, among)
    counts = rooted(labelled, scratch / "rooted")
    row("Labelled failures with a finding", counts, "any", labelled)
    row("The top finding is a labelled root step", counts, "at", labelled)
    row("It is within one message of it", counts, "beside", labelled)
    count, misses = missed(records, scratch / "planted", len(FAULTS))
    print(
        f"\n`diff` finds the step of {count - len(misses)} of {count} planted faults.",
        *misses,
        sep="\n",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
