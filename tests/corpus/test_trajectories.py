"""Real conversations, sent turn by turn, take little room and read back whole."""

import runpy
from pathlib import Path

import pytest

SENDER = Path(__file__).parents[2] / "benches/conversations.py"


@pytest.mark.parametrize("options", [[], ["--paced"], ["--paced", "--no-runs"]], ids=str)
def test_conversations_are_small_on_disk_and_whole(corpus, project, options):
    path = corpus / "trajectories/tool-agents.jsonl"
    project.python(SENDER, path, *options, timeout=300)
    sender = runpy.run_path(str(SENDER))
    assert sender["check"](path, project.store_dir) < 1_400_000

    store = project.store()
    runs = [store.get(summary.id) for summary in reversed(store.runs())]
    inferred = [step.output for run in runs for step in run.steps if step.source == "inferred"]
    assert inferred == list(results_sent_back(sender["conversations"](path)))


def results_sent_back(conversations):
    for messages in conversations:
        last_reply = max(at for at, said in enumerate(messages) if said["role"] == "assistant")
        yield from (said["content"] for said in messages[:last_reply] if said["role"] == "tool")
