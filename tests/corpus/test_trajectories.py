"""Real conversations, sent turn by turn, take little room and read back whole."""

import runpy
from pathlib import Path

import pytest

SENDER = Path(__file__).parents[2] / "benches/conversations.py"


@pytest.mark.parametrize("options", [[], ["--paced"], ["--paced", "--no-runs"]], ids=str)
def test_conversations_are_small_on_disk_and_whole(corpus, project, options):
    path = corpus / "trajectories/tool-agents.jsonl"
    project.python(SENDER, path, *options, timeout=300)
    assert runpy.run_path(str(SENDER))["check"](path, project.store_dir) < 1_400_000
