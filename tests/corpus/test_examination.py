"""`why` and `diff` on real conversations."""

import runpy
from collections import Counter
from pathlib import Path

import pytest

BENCH = runpy.run_path(str(Path(__file__).parents[2] / "benches/trajectories.py"))


@pytest.fixture
def records(corpus):
    return BENCH["read"](corpus / "trajectories/tool-agents.jsonl")


def test_few_successes_and_many_failures_are_not_healthy(records, tmp_path):
    flagged = BENCH["flagged"](records, tmp_path / "flagged")
    outcomes = Counter(record["outcome"] for record in records)
    share = {
        it: sum(flagged[half, it] for half in BENCH["HALVES"]) / n for it, n in outcomes.items()
    }
    assert share["success"] <= 0.08
    assert share["failure"] >= 0.25


def test_diff_finds_a_fault_planted_in_each_success(records, tmp_path):
    successes = sum(record["outcome"] == "success" for record in records)
    assert BENCH["missed"](records, tmp_path / "planted", 1) == (successes, [])
