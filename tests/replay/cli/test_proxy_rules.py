"""`wakeline proxy` as a replay, a mock and a source of faults, for any language."""

import json
import sys

import anthropic
import httpx
import openai
import pytest

from provider import PATIENCE, chat_stream

HELLO = {"model": "gpt-4o", "messages": [{"role": "user", "content": "Hi"}]}


@pytest.fixture
def start(project, provider):
    def start(*flags):
        upstreams = [f"--upstream={name}={provider.url}" for name in ("openai", "anthropic")]
        process = project.start(
            [sys.executable, "-m", "wakeline", "proxy", "--port=0", *upstreams, *flags]
        )
        process.url = process.stdout.readline().strip().partition("=")[2]
        process.chat = openai.OpenAI(base_url=process.url, api_key="none").chat.completions
        return process

    return start


def stop(proxy):
    proxy.terminate()
    return proxy.wait(PATIENCE), proxy.stderr.read()


def test_it_replays_a_run_and_fails_on_a_miss(agent, project, provider, start):
    original = project.latest()
    proxy = start("--replay", "latest")
    reply = proxy.chat.create(**original.steps[0].input)
    assert reply.choices[0].message.tool_calls[0].function.name == "book"
    with pytest.raises(openai.BadRequestError, match="replay miss: model call 2"):
        proxy.chat.create(**HELLO)
    assert httpx.get(f"{proxy.url}/models").status_code == 400
    status, said = stop(proxy)
    assert (status, provider.requests, project.latest().parent) == (1, [], original.id)
    assert "1 served, 0 live" in said


def test_it_serves_a_mock_file_in_each_provider_s_format(project, provider, start):
    script = {"llm": [{"when": "Hei", "text": "Hei på deg"}, {"error": 429}, "Hello there"]}
    (project.path / "mock.json").write_text(json.dumps(script, indent=1), "utf-16", newline="\r\n")
    proxy = start("--mock", "mock.json")
    chunks = [chunk.choices[0].delta.content for chunk in proxy.chat.create(**HELLO, stream=True)]
    assert "".join(filter(None, chunks)) == "Hello there"
    claude = anthropic.Anthropic(
        base_url=proxy.url.replace("openai/v1", "anthropic"), api_key="none"
    )
    reply = claude.messages.create(
        model="claude", max_tokens=9, messages=[{"role": "user", "content": "Hei"}]
    )
    assert reply.content[0].text == "Hei på deg"
    assert (stop(proxy)[0], provider.requests) == (0, [])
    assert {step.source for step in project.latest().steps} == {"mock"}


def test_it_breaks_and_edits_live_calls(provider, start):
    provider.handler = lambda _: chat_stream("one ", "two ", "three ", "four")
    proxy = start("--fault", "llm@1=disconnect", "--edit", 'llm@2={"model": "o3"}')
    with pytest.raises(Exception, match=r"peer closed|Connection error"):
        list(proxy.chat.create(**HELLO, stream=True))
    list(proxy.chat.create(**HELLO, stream=True))
    assert [request.json["model"] for request in provider.requests] == ["gpt-4o", "o3"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n"lm": []}', "unknown field `lm`"),
        ('{"llm": [{"txt": "a"}]}', "unknown field `txt`"),
        ("{}", "it mocks nothing"),
        ('["a",\n', "line 2"),
    ],
)
def test_a_bad_mock_file_is_refused(project, text, cause):
    project.write("mock.json", text)
    assert cause in project.cli("proxy", "--port=0", "--mock", "mock.json", status=2).stderr
