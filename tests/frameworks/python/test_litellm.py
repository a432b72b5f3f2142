"""LiteLLM has no adapter: it reaches OpenAI through that SDK, and Anthropic by its own client."""

import pytest

from provider import CLAUDE, chat, chat_stream, message, message_stream


@pytest.mark.parametrize(
    ("model", "whole", "streamed"),
    [("openai/gpt-4o", chat, chat_stream), (f"anthropic/{CLAUDE}", message, message_stream)],
    ids=["openai", "anthropic"],
)
def test_each_call_is_recorded_once(frameworks, model, whole, streamed):
    replies = [whole("one"), streamed("t", "wo"), whole("three"), streamed("fo", "ur")]
    recorded = frameworks.example(
        "litellm_calls.py", model, replies=replies, environment="crewai", compare=False
    )
    assert recorded.stdout.split() == ["one", "two", "three", "four"]
    recorded.assert_tree("""
        llm: one
        llm: two
        llm: three
        llm: four
    """)
