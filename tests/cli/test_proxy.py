"""`wakeline proxy`, between real clients and a stand-in provider."""

import gzip
import http.client
import socket
import sys
import time
from dataclasses import replace
from urllib.parse import urlsplit

import anthropic
import httpx
import openai
import pytest

from provider import PATIENCE, Reply, chat, chat_stream, failure, message

HELLO = {"model": "gpt-4o", "messages": [{"role": "user", "content": "Hi"}]}
KEY = "f3a9c2e17b4411aa"


class Proxy:
    def __init__(self, project, provider, *options, program=(sys.executable, "-m", "wakeline")):
        upstreams = [f"--upstream={name}={provider.url}" for name in ("openai", "anthropic")]
        self.project = project
        self.process = project.start([*program, "proxy", "--port=0", *upstreams, *options])
        line = self.process.stdout.readline()
        self.url = line.removeprefix("OPENAI_BASE_URL=").removesuffix("/openai/v1\n")
        self.openai = openai.OpenAI(base_url=f"{self.url}/openai/v1", api_key=KEY, max_retries=0)

    def ask(self, **options):
        return self.openai.chat.completions.create(**HELLO, **options)

    def stop(self):
        """The runs that it recorded, oldest first."""
        self.process.terminate()
        assert (self.process.wait(PATIENCE), self.process.stderr.read()) == (0, "")
        return self.project.runs()[::-1]


@pytest.fixture
def start(project, provider):
    provider.handler = lambda _: chat("Hello")
    return lambda *options, **others: Proxy(project, provider, *options, **others)


def test_calls_pass_unchanged_and_are_recorded(start, provider, program):
    proxy = start(program=program)
    plain = chat("Hello")
    zipped = replace(
        plain, body=gzip.compress(plain.body), headers={**plain.headers, "content-encoding": "gzip"}
    )
    provider.reply(zipped, message("Hei"))
    assert proxy.ask(extra_query={"a": "b c"}).choices[0].message.content == "Hello"
    claude = anthropic.Anthropic(base_url=f"{proxy.url}/anthropic", api_key=KEY)
    assert claude.messages.create(**HELLO, max_tokens=9).content[0].text == "Hei"

    sent = provider.requests[0]
    assert (sent.path, sent.json) == ("/v1/chat/completions?a=b+c", HELLO)
    assert sent.headers["authorization"] == f"Bearer {KEY}"
    assert sent.headers["host"] == urlsplit(provider.url).netloc
    [run] = proxy.stop()
    assert (run.status, [step.llm.text for step in run.steps]) == ("ok", ["Hello", "Hei"])
    assert KEY not in str(run.to_dict())


def test_a_stream_arrives_as_it_is_sent(start, provider):
    proxy, gate = start(), provider.gate()
    provider.reply(chat_stream("Hel", "lo").hold(after=2, gate=gate))
    for chunk in proxy.ask(stream=True):
        if chunk.choices and chunk.choices[0].delta.content == "Hel":
            gate.set()
    [step] = proxy.stop()[0].steps
    assert (step.status, step.llm.text, step.llm.stream) == ("ok", "Hello", True)


def test_a_client_that_hangs_up_cancels_the_call_upstream(start, provider, project):
    proxy = start()
    provider.reply(chat_stream("Hel", "lo").hold(after=2, gate=provider.gate()))
    with proxy.ask(stream=True) as stream:
        next(stream), next(stream)
    [step] = project.wait_for(lambda run: run.status == "cancelled").steps
    assert step.llm.text == "Hel"


def test_failures_upstream_reach_the_client(start, provider):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        proxy = start(f"--upstream=down=http://127.0.0.1:{closed.getsockname()[1]}")
        down = httpx.post(f"{proxy.url}/down/v1/chat/completions", json=HELLO)
    assert (down.status_code, "cannot reach" in down.text) == (502, True)
    provider.reply(failure(429, "slow down"), chat_stream("Hel", "lo").cut(after=2))
    with pytest.raises(openai.RateLimitError, match="slow down"):
        proxy.ask()
    with pytest.raises(openai.APIConnectionError):
        list(proxy.ask(stream=True))
    steps = proxy.stop()[0].steps
    assert [(step.status, step.llm.text) for step in steps] == [
        ("error", ""),
        ("error", ""),
        ("error", "Hel"),
    ]
    assert steps[0].llm.provider == "down"


def test_calls_are_grouped_by_header_by_trace_or_by_idle_time(start, provider):
    proxy, trace = start("--idle=0.05"), "4bf92f3577b34da6a3ce929d0e0e4736"
    for span in "12":
        proxy.ask(extra_headers={"x-wakeline-run": "nightly"})
        proxy.ask(extra_headers={"traceparent": f"00-{trace}-{span * 16}-01"})
        proxy.ask()
        time.sleep(0.2)
    runs = proxy.stop()
    assert [(run.name, len(run.steps)) for run in runs] == [
        ("nightly", 2),
        ("gpt-4o", 2),
        ("gpt-4o", 1),
        ("gpt-4o", 1),
    ]
    assert runs[1].metadata == {"trace_id": trace}
    assert "x-wakeline-run" not in provider.requests[0].headers


def test_an_unknown_exchange_is_kept_whole(start, provider):
    proxy = start()
    provider.reply(Reply(b"\x00\x01 audio"))
    assert httpx.post(f"{proxy.url}/openai/v1/speak", content="say").content == b"\x00\x01 audio"
    [step] = proxy.stop()[0].steps
    assert (step.kind, step.status, step.input, step.output) == (
        "http",
        "ok",
        "say",
        "\x00\x01 audio",
    )


def test_it_forwards_only_to_its_upstreams(start, provider):
    proxy = start(f"--upstream=inner={provider.url}/inner")
    connection = http.client.HTTPConnection(urlsplit(proxy.url).netloc)
    for path, status in (
        ("/nonesuch/v1", 404),
        (f"/{provider.url}/v1", 404),
        (f"{provider.url}/v1", 404),
        ("/inner/../admin", 400),
        ("/inner/%2e%2E/admin", 400),
    ):
        connection.request("GET", path)
        response = connection.getresponse()
        assert (response.status, b"wakeline proxy" in response.read()) == (status, True), path
    assert provider.requests == []
    provider.reply(Reply(status=307, headers={"location": f"{provider.url}/elsewhere"}))
    assert (httpx.get(f"{proxy.url}/inner/x").status_code, len(provider.requests)) == (307, 1)


def test_a_request_past_the_limit_is_refused_unread(start):
    connection = http.client.HTTPConnection(urlsplit(start().url).netloc, timeout=PATIENCE)
    connection.request("POST", "/openai/v1/files", headers={"content-length": str(1 << 30)})
    assert connection.getresponse().status == 413


def test_without_a_token_it_serves_only_this_machine(start, project, provider):
    assert "needs --token" in project.cli("proxy", "--host=0.0.0.0", status=2).stderr
    proxy = start()
    for headers in ({"host": "rebound.example"}, {"origin": "https://page.example"}):
        assert httpx.get(f"{proxy.url}/openai/v1/models", headers=headers).status_code == 403
    assert provider.requests == []
    port = urlsplit(proxy.url).port
    assert (
        f"cannot listen on 127.0.0.1:{port}"
        in project.cli("proxy", f"--port={port}", status=2).stderr
    )


def test_with_a_token_it_serves_whoever_has_it(start, provider):
    proxy = start("--token=opensesame")
    base, path = proxy.url.removesuffix("/TOKEN"), "/openai/v1/chat/completions"
    container = {"host": "host.docker.internal"}
    assert [
        httpx.post(url, json=HELLO, headers=container | headers).status_code
        for url, headers in (
            (base + path, {}),
            (f"{base}/opensesamo{path}", {}),
            (f"{base}/opensesame{path}", {}),
            (base + path, {"x-wakeline-token": "opensesame"}),
        )
    ] == [401, 401, 200, 200]
    assert "opensesame" not in str([(r.path, dict(r.headers)) for r in provider.requests])
    assert "opensesame" not in str(proxy.stop()[0].to_dict()) + proxy.project.cli("show").stdout
