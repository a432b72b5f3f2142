"""Real conversations, sent turn by turn, take little room and read back whole."""

import runpy
from pathlib import Path

import openai
import pytest

import wakeline
from provider import json_reply
from wakeline.testing import record, replay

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


def test_each_conversation_replays_exactly_with_the_server_stopped(
    corpus, store, provider, tmp_path
):
    conversations = runpy.run_path(str(SENDER))["conversations"](
        corpus / "trajectories/tool-agents.jsonl"
    )
    client = openai.OpenAI(base_url=f"{provider.url}/v1", api_key="none", max_retries=0)

    def converse(script, results):
        """Has only the user's words, and builds the rest from what the model and the tools say."""
        messages = []
        for said in script:
            if said["role"] == "assistant":
                # The SDK's checks of each message take longer than all the rest.
                reply = client.chat.completions.create(
                    model="gpt-4o", messages=[], extra_body={"messages": messages}
                )
                said = reply.choices[0].message.to_dict()
            elif said["role"] == "tool":
                said = {
                    **said,
                    "content": wakeline.tool(said["name"])(lambda call: next(results))(
                        said["tool_call_id"]
                    ),
                }
            messages.append(said)
        return messages

    for number, script in enumerate(conversations):
        replies = (said for said in script if said["role"] == "assistant")
        provider.reply(*(json_reply({"choices": [{"message": said}]}) for said in replies))
        with record(tmp_path / f"{number}.jsonl"):
            assert (
                converse(script, (said["content"] for said in script if said["role"] == "tool"))
                == script
            )
    provider.close()
    for number, script in enumerate(conversations):
        with replay(tmp_path / f"{number}.jsonl", strict=True):
            assert converse(script, None) == script
