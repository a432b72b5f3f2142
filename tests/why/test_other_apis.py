"""What other APIs than chat completions say in places of their own."""

import json

import httpx
import pytest

import wakeline
from provider import json_reply, response

SAID = {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "So"}]}
RESPONSES = "/v1/responses", {"model": "gpt-5", "input": "Renew my book"}
GEMINI = "/v1beta/models/m:generateContent", {"contents": [{"parts": [{"text": "Renew my book"}]}]}


def incomplete(reason):
    return {"status": "incomplete", "incomplete_details": {"reason": reason}, "output": [SAID]}


@pytest.fixture
def post(provider, store):
    def post(path, body, reply):
        provider.reply(reply)
        with wakeline.wrap(httpx.Client(base_url=provider.url)) as client:
            client.post(path, content=json.dumps(body))
        return store.get()

    return post


@pytest.mark.parametrize(
    ("call", "reply", "pattern"),
    [
        (RESPONSES, incomplete("max_output_tokens"), "truncated"),
        (RESPONSES, incomplete("content_filter"), "refusal"),
        (GEMINI, {"promptFeedback": {"blockReason": "SAFETY"}}, "refusal"),
    ],
)
def test_why_a_reply_stopped(post, call, reply, pattern):
    run = post(*call, json_reply(reply))
    for subject in (run, run.id):
        assert pattern in [finding.pattern for finding in wakeline.diagnose(subject).findings]


def test_a_tool_in_a_namespace_is_offered(post):
    tools = [{"type": "namespace", "name": "crm", "tools": [{"type": "function", "name": "find"}]}]
    run = post(RESPONSES[0], {**RESPONSES[1], "tools": tools}, response(tools=[("find", {})]))
    assert [tool["name"] for tool in run.steps[0].llm.tools] == ["find"]
    assert "unknown_tool" not in [finding.pattern for finding in wakeline.diagnose(run).findings]


def test_anthropics_cost_has_its_compaction_and_its_hour_long_cache(post):
    def cost(**usage):
        model = "claude-sonnet-4-20250514"
        reply = {"model": model, "usage": {"input_tokens": 0, "output_tokens": 0, **usage}}
        return post("/v1/messages", {"model": model, "messages": []}, json_reply(reply)).cost_usd

    written = {"cache_creation_input_tokens": 100_000}
    assert cost(**written) == pytest.approx(0.375)
    hour = {"ephemeral_1h_input_tokens": 100_000}
    assert cost(**written, cache_creation=hour) == pytest.approx(0.6)
    assert cost(iterations=[{"type": "compaction", "input_tokens": 100_000}]) == pytest.approx(0.3)


def test_spans_without_their_messages_are_of_unknown_health(post, project, store):
    run = post(*RESPONSES, response("Your book is renewed."))
    project.cli("export", run.id, "--dir", store.path, "--format", "otlp", "-o", "spans.json")
    project.cli("import", "spans.json")
    assert json.loads(project.cli("why", "--json").stdout)["health"] == "unknown"
