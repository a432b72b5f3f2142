"""Each HTTP library gets its own real responses and errors."""

import asyncio
import io
import json

import aiohttp
import httpx
import httpx2
import pytest
import requests

import wakeline
from provider import chat, chat_stream, json_reply
from wakeline.testing import ReplayMiss, fault, mock, record, replay

ASK = json.dumps({"model": "gpt-4o", "messages": [{"role": "user", "content": "Hi"}]}).encode()


def unspaced(response):
    """A recording keeps a JSON body as JSON, and not its white space."""
    return response[0], response[1].replace(" ", "")


class Httpx:
    def __init__(self, package, certificates):
        self.client = package.Client(verify=certificates)
        self.timeout, self.cut = package.ReadTimeout, package.RemoteProtocolError

    async def post(self, url, body):
        response = self.client.post(url, content=body)
        return response.status_code, response.text

    async def close(self):
        self.client.close()


class Requests:
    timeout, cut = requests.ReadTimeout, requests.exceptions.ChunkedEncodingError

    def __init__(self):
        self.client = requests.Session()

    async def post(self, url, body):
        response = self.client.post(url, data=body)
        return response.status_code, response.text

    close = Httpx.close


class Aiohttp:
    timeout, cut = asyncio.TimeoutError, aiohttp.ClientPayloadError

    def __init__(self):
        self.client = aiohttp.ClientSession()

    async def post(self, url, body):
        async def chunks(parts=body):
            for part in parts:
                yield part

        data = body if isinstance(body, bytes | io.BytesIO) else chunks()
        async with self.client.post(url, data=data) as response:
            return response.status, await response.text()

    async def close(self):
        await self.client.close()


@pytest.fixture(params=[httpx, httpx2, requests, aiohttp], ids=lambda module: module.__name__)
async def http(request, provider, certificates):
    special = {requests: Requests, aiohttp: Aiohttp}.get(request.param)
    http = special() if special else Httpx(request.param, certificates)
    http.ask = lambda body=ASK: http.post(f"{provider.url}/v1/chat/completions", body)
    yield http
    await http.close()


@pytest.mark.parametrize(
    "reply", [chat("Hi" * 200_000), chat_stream("Hel", "lo")], ids=["big", "sse"]
)
async def test_a_response_replays_whole(http, provider, path, reply):
    provider.reply(reply)
    with record(path):
        live = await http.ask()
    with replay(path) as run:
        assert unspaced(await http.ask()) == unspaced(live)
    assert [(step.source, step.status) for step in run.steps] == [("replay", "ok")]
    assert len(provider.requests) == 1


async def test_a_streamed_body_is_matched_whole(http, provider, path):
    provider.reply(chat("Hi"))
    with record(path):
        live = await http.ask(iter([ASK[:9], ASK[9:]]))
    assert provider.requests[0].body == ASK
    with replay(path):
        assert unspaced(await http.ask(io.BytesIO(ASK))) == unspaced(live)


async def test_faults_are_the_librarys_own_errors(http, provider):
    with fault("llm", "timeout"), pytest.raises(http.timeout):
        await http.ask()
    with fault("llm", "rate_limit"):
        assert (await http.ask())[0] == 429
    provider.reply(chat_stream("Hel", "lo"), chat("Hello"))
    for _ in range(2):
        with fault("llm", "disconnect") as run, pytest.raises(http.cut):
            await http.ask()
        assert [(step.source, step.status) for step in run.steps] == [("fault", "error")]


async def test_an_edited_request_is_sent(http, provider, path):
    provider.handler = lambda request: chat(request.json["model"])
    with record(path):
        await http.ask()
    with replay(path, live="llm", edit={"llm": {"model": "a-longer-name"}}) as run:
        assert "a-longer-name" in (await http.ask())[1]
    assert len(run.steps) == 1


async def test_other_requests_pass_unless_their_client_is_wrapped(http, provider, path):
    provider.handler = lambda _: json_reply({"n": len(provider.requests)})
    with mock(llm="Hi") as run:
        assert await http.post(f"{provider.url}/weather", b"Oslo") == (200, '{"n": 1}')
    assert run.steps == []
    wakeline.wrap(http.client)
    for rules in (record, replay):
        with rules(path):
            assert json.loads((await http.post(f"{provider.url}/weather", b"Oslo"))[1]) == {"n": 2}
    with pytest.raises(ReplayMiss), replay(path):
        await http.post(f"{provider.url}/weather", b"Voss")


async def test_an_unwrapped_client_is_not_recorded_after_the_block(http, provider, store):
    provider.handler = lambda _: chat("live")
    with mock(llm="mocked"):
        assert "mocked" in (await http.ask())[1]
    assert "live" in (await http.ask())[1]
    with wakeline.run("later"):
        await http.ask()
    assert [len(store.get(run.id).steps) for run in store.runs()] == [0, 1]
