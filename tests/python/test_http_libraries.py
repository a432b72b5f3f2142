"""Every HTTP library is recorded alike, whether its client is wrapped or the process instrumented.

Here the clients are wrapped. The last test runs this file again, instrumented, in a child process.
"""

import asyncio
import gc
import gzip
import io
import json
import os
import socket
import ssl
import sys
import zlib
from dataclasses import replace

import aiohttp
import httpx
import httpx2
import openai
import pytest
import requests

import wakeline
from provider import GPT, JSON, PATIENCE, Reply, chat, chat_stream, event, failure

IS_INSTRUMENTED = "TEST_INSTRUMENTED" in os.environ
PATH = "/v1/chat/completions"
BODY = {"model": GPT, "messages": [{"role": "user", "content": "Hello?"}]}
# Loading the certificates for each client would take most of these tests' time.
NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def recorded(client):
    if not IS_INSTRUMENTED:
        return wakeline.wrap(client)
    wakeline.instrument()
    return client


class Library:
    """`post` gives the response once its head is there; `next` a chunk of its body, or b""."""

    async def read(self, size=sys.maxsize):
        body = b""
        while len(body) < size and (chunk := await self.next()):
            body += chunk
        return body

    async def next(self):
        return next(self.chunks, b"")

    async def leave(self):
        self.response.close()

    async def close(self):
        self.client.close()


class Httpx(Library):
    package = httpx
    cut, refused = "RemoteProtocolError", "ConnectError"

    def __init__(self):
        self.client, self.response_class = self.package.Client(verify=NO_TLS), self.package.Response

    async def post(self, url, body=BODY, timeout=PATIENCE):
        request = self.client.build_request("POST", url, json=body, timeout=timeout)
        self.response = self.client.send(request, stream=True)
        self.chunks = self.response.iter_bytes()
        return self.response


class AsyncHttpx(Httpx):
    def __init__(self):
        self.client, self.response_class = (
            self.package.AsyncClient(verify=NO_TLS),
            self.package.Response,
        )

    async def post(self, url, body=BODY, timeout=PATIENCE):
        request = self.client.build_request("POST", url, json=body, timeout=timeout)
        self.response = await self.client.send(request, stream=True)
        self.chunks = self.response.aiter_bytes()
        return self.response

    async def next(self):
        return await anext(self.chunks, b"")

    async def leave(self):
        await self.response.aclose()

    async def close(self):
        await self.client.aclose()


class Httpx2(Httpx):
    package = httpx2


class AsyncHttpx2(AsyncHttpx):
    package = httpx2


class Httpx2OverAiohttp(AsyncHttpx2):
    cut, refused = "ReadError", "ConnectTimeout"

    def __init__(self):
        self.client, self.response_class = (
            openai.DefaultAioHttpClient(verify=NO_TLS),
            httpx2.Response,
        )


class Requests(Library):
    response_class = requests.Response
    cut, refused = "ProtocolError", "ConnectionError"

    def __init__(self):
        self.client = requests.Session()

    async def post(self, url, body=BODY, timeout=PATIENCE):
        self.response = self.client.post(url, json=body, stream=True, timeout=timeout)
        self.chunks = self.response.iter_content(None)
        return self.response


class Aiohttp(Library):
    response_class = aiohttp.ClientResponse
    cut, refused = "ClientPayloadError", "ClientConnectorError"

    def __init__(self):
        self.client = aiohttp.ClientSession()

    async def post(self, url, body=BODY, timeout=PATIENCE):
        timeout = aiohttp.ClientTimeout(total=timeout)
        self.response = await self.client.post(url, json=body, timeout=timeout)
        return self.response

    async def next(self):
        return await self.response.content.readany()

    async def close(self):
        await self.client.close()


@pytest.fixture(
    params=[Httpx, AsyncHttpx, Httpx2, AsyncHttpx2, Httpx2OverAiohttp, Requests, Aiohttp]
)
async def library(request, store):
    library = request.param()
    recorded(library.client)
    yield library
    await library.close()


@pytest.fixture
def session(store):
    with requests.Session() as session:
        yield recorded(session)


@pytest.fixture
async def async_session(store):
    async with aiohttp.ClientSession() as session:
        yield recorded(session)


@pytest.fixture
def url(provider):
    return provider.url + PATH


def gzipped(reply):
    headers = {**reply.headers, "content-encoding": "gzip"}
    if isinstance(reply.body, bytes):
        return replace(reply, body=gzip.compress(reply.body), headers=headers)
    packer = zlib.compressobj(wbits=31)
    parts = [packer.compress(part) + packer.flush(zlib.Z_SYNC_FLUSH) for part in reply.body]
    return replace(reply, body=[*parts, packer.flush()], headers=headers)


def whole(reply):
    return reply.body if isinstance(reply.body, bytes) else b"".join(reply.body)


@pytest.mark.parametrize("encode", [lambda reply: reply, gzipped], ids=["identity", "gzip"])
@pytest.mark.parametrize(
    "reply", [chat("Hello"), chat_stream("Hel", "lo")], ids=["plain", "stream"]
)
async def test_a_model_call_is_one_step(library, provider, url, store, reply, encode):
    provider.reply(encode(reply))
    response = await library.post(url)

    assert await library.read() == whole(reply)
    assert (type(response), str(response.url)) == (library.response_class, url)
    assert provider.requests[0].json == BODY
    step = store.step()
    assert (len(store.runs()), step.kind, step.status, step.input) == (1, "llm", "ok", BODY)
    assert (step.llm.text, store.get().usage["input_tokens"]) == ("Hello", 12)


async def test_each_chunk_is_passed_on_as_it_arrives(library, provider, url, store):
    reply, gate = chat_stream("Hel", "lo"), provider.gate()
    provider.reply(reply.hold(after=2, gate=gate))
    await library.post(url)
    head = b"".join(reply.body[:2])
    assert await library.read(len(head)) == head
    gate.set()
    assert head + await library.read() == whole(reply)
    assert (store.step().status, store.step().llm.text) == ("ok", "Hello")


async def test_a_stream_that_is_left_is_cancelled_and_released(library, provider, url, store):
    reply, gate = chat_stream("Hel", "lo"), provider.gate()
    provider.reply(reply.hold(after=2, gate=gate))
    await library.post(url)
    await library.read(len(b"".join(reply.body[:2])))
    await library.leave()
    assert (store.step().status, store.step().llm.text) == ("cancelled", "Hel")
    await asyncio.sleep(0)
    gate.set()
    assert await asyncio.to_thread(provider.requests[0].disconnected.wait, PATIENCE)


async def test_a_stream_that_is_cut_is_an_error_with_its_text(library, provider, url, store):
    reply, gate = chat_stream("Hel", "lo"), provider.gate()
    provider.reply(reply.hold(after=2, gate=gate).cut(after=3))
    await library.post(url)
    await library.read(len(b"".join(reply.body[:2])))
    gate.set()
    with pytest.raises(Exception, match=r"(?i)incomplete|prematurely|not completed"):
        await library.read()
    step = store.step()
    assert (step.status, step.error["type"], step.llm.text) == ("error", library.cut, "Hel")


async def test_an_error_event_fails_the_step(library, provider, url, store):
    reply = chat_stream("Hel")
    error = event({"error": {"type": "server_error", "message": "Overloaded"}})
    provider.reply(replace(reply, body=[*reply.body[:2], error]))
    await library.post(url)
    await library.read()
    step = store.step()
    assert (step.status, step.error["message"], step.llm.text) == ("error", "Overloaded", "Hel")


async def test_a_malformed_reply_is_passed_on_and_kept_whole(library, provider, url, store):
    provider.reply(Reply(b'{"choices": [<html>', headers=JSON))
    await library.post(url)
    assert await library.read() == b'{"choices": [<html>'
    assert store.step().output == '{"choices": [<html>'


async def test_a_call_that_cannot_connect_is_a_failed_step(library, store):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(Exception, match=r"(?i)connect") as caught:
            await library.post(f"http://127.0.0.1:{unheard.getsockname()[1]}{PATH}")
    step = store.step()
    assert (step.kind, step.status) == ("llm", "error")
    assert step.error["type"] == type(caught.value).__name__ == library.refused


async def test_a_timeout_is_an_error(library, provider, url, store):
    provider.reply(replace(chat("Late"), gate=provider.gate()))
    with pytest.raises(Exception) as caught:  # noqa: PT011
        await library.post(url, timeout=0.1)
    assert "Timeout" in type(caught.value).__name__
    assert (store.step().status, store.step().error["type"]) == (
        "error",
        type(caught.value).__name__,
    )


async def test_wrapping_as_well_gives_one_step_with_its_options(library, provider, url, store):
    provider.reply(chat("Hi"))
    wakeline.wrap(library.client, name="support", request_id=lambda request: request.method)
    await library.post(url + "?at=10:30&to=a%2Fb")
    await library.read()
    [run] = store.runs()
    assert (run.name, run.request_id, store.step().llm.text) == ("support", "POST", "Hi")


async def test_other_requests_are_steps_only_for_a_wrapped_client(library, provider, store):
    provider.reply(Reply(b"booked"))
    with wakeline.run("booking"):
        await library.post(provider.url + "/bookings", {"seat": 7})
        assert await library.read() == b"booked"
    steps = [(step.kind, step.output) for step in store.get().steps]
    assert steps == ([] if IS_INSTRUMENTED else [("http", "booked")])


@pytest.mark.parametrize("package", [httpx, httpx2])
def test_mock_transports_and_mounts_are_recorded(package, store):
    def mock(text):
        return package.MockTransport(lambda _: package.Response(200, content=chat(text).body))

    client = package.Client(transport=mock("default"), mounts={"all://localhost": mock("mounted")})
    with recorded(client), wakeline.run("routes"):
        client.post("http://127.0.0.1" + PATH, json=BODY)
        client.post("http://localhost" + PATH, json=BODY)
    assert [step.llm.text for step in store.get().steps] == ["default", "mounted"]


def test_a_transport_around_a_wrapped_one_keeps_the_options(provider, url, store):
    provider.reply(chat("Hi"))
    with wakeline.wrap(recorded(httpx.Client()), name="support") as client:
        client._transport = httpx.MockTransport(client._transport.handle_request)
        client.post(url, json=BODY)
    assert ([run.name for run in store.runs()], store.step().llm.text) == (["support"], "Hi")


def test_one_library_beneath_another_gives_one_step(session, provider, url, store):
    def through_requests(request):
        response = session.post(str(request.url), data=request.content)
        return httpx.Response(response.status_code, content=response.content)

    provider.reply(chat("Hi"))
    with recorded(httpx.Client(transport=httpx.MockTransport(through_requests))) as client:
        client.post(url + "?user=%7Eann", json=BODY)
    assert (len(store.runs()), store.step().llm.text) == (1, "Hi")


async def test_a_task_started_by_a_transport_has_its_own_calls_recorded(
    async_session, provider, url, store
):
    tasks = []

    async def later():
        async with async_session.post(url, json=BODY) as response:
            await response.read()

    def answer(_):
        tasks.append(asyncio.create_task(later()))
        return httpx.Response(200, content=chat("first").body)

    provider.reply(chat("second"))
    with wakeline.run("both"):
        await recorded(httpx.AsyncClient(transport=httpx.MockTransport(answer))).post(
            url, json=BODY
        )
        await tasks[0]
    assert [step.llm.text for step in store.get().steps] == ["first", "second"]


@pytest.mark.parametrize(
    "read",
    [
        lambda response: response.content,
        lambda response: gzip.decompress(response.raw.read()),
        lambda response: b"".join(iter(lambda: response.raw.read(7, decode_content=True), b"")),
        lambda response: gzip.decompress(b"".join(iter(response.raw.read1, b""))),
        lambda response: gzip.decompress(b"".join(response.raw.stream(decode_content=False))),
    ],
    ids=["content", "read", "sized", "read1", "undecoded"],
)
@pytest.mark.parametrize(
    "reply", [chat("Hello"), chat_stream("Hel", "lo")], ids=["plain", "stream"]
)
def test_requests_is_recorded_however_it_is_read(session, provider, url, store, reply, read):
    provider.reply(gzipped(reply))
    assert read(session.post(url, json=BODY, stream=True)) == whole(reply)
    assert (store.step().status, store.step().llm.text) == ("ok", "Hello")


def test_a_response_of_requests_that_is_dropped_ends_at_once(session, provider, url, store):
    provider.reply(chat_stream("Hel", "lo").hold(after=2, gate=provider.gate()))
    gc.disable()
    try:
        session.post(url, json=BODY, stream=True)
        assert store.step().status == "cancelled"
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "form", [bytes.decode, io.BytesIO, lambda data: iter([data[:9], data[9:]])]
)
def test_requests_sends_and_records_each_form_of_body(session, provider, url, store, form):
    provider.reply(chat("Hi"))
    session.post(url, data=form(json.dumps(BODY).encode()))
    assert provider.requests[0].json == store.step().input == BODY


async def in_parts(data):
    yield data[:9]
    yield data[9:]


@pytest.mark.parametrize("form", [bytes.decode, io.BytesIO, in_parts])
async def test_aiohttp_sends_and_records_each_form_of_body(
    async_session, provider, url, store, form
):
    provider.reply(chat("Hi"))
    async with async_session.post(url, data=form(json.dumps(BODY).encode())) as response:
        await response.read()
    assert provider.requests[0].json == store.step().input == BODY


async def test_aiohttp_keeps_its_middlewares_and_each_attempt_is_a_step(provider, url, store):
    async def retry(request, send):
        response = await send(request)
        await response.read()
        return await send(request) if response.status == 429 else response

    provider.reply(failure(429, "Slow down"), gzipped(chat("Hi")))
    async with recorded(
        aiohttp.ClientSession(middlewares=[retry], auto_decompress=False)
    ) as session:
        with wakeline.run("retried"):
            response = await session.post(url, json=BODY)
            assert gzip.decompress(await response.read()) == chat("Hi").body
    first, second = store.get().steps
    assert (first.status, second.status, second.llm.text) == ("error", "ok", "Hi")


async def test_aiohttp_can_wait_again_after_a_cancelled_read(async_session, provider, url, store):
    provider.reply(chat_stream("Hel", "lo").hold(after=0, gate=(gate := provider.gate())))
    async with async_session.post(url, json=BODY) as response:
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(response.content.readany(), 0.01)
        gate.set()
        assert isinstance(response.content, aiohttp.StreamReader)
        assert [line async for line in response.content][-2] == b"data: [DONE]\n"
    assert (store.step().status, store.step().llm.text) == ("ok", "Hello")


async def test_a_cancelled_call_of_aiohttp_is_cancelled(async_session, provider, url, store):
    provider.reply(replace(chat("Late"), gate=provider.gate()))
    call = asyncio.ensure_future(async_session.post(url, json=BODY))
    while not provider.requests:
        await asyncio.sleep(0.001)
    call.cancel()
    with pytest.raises(asyncio.CancelledError):
        await call
    assert store.step().status == "cancelled"


def test_a_session_that_is_not_wrapped_is_left_alone(session, provider, url, store):
    provider.reply(chat("Hi"))
    with wakeline.run("other"):
        requests.post(url, json=BODY)
    assert len(store.get().steps) == (1 if IS_INSTRUMENTED else 0)


@pytest.mark.skipif(IS_INSTRUMENTED, reason="this is the child process")
def test_all_of_this_holds_under_instrument(project):
    options = [
        "-q",
        "--disable-plugin-autoload",
        "-p",
        "asyncio",
        "-p",
        "no:cacheprovider",
        f"--basetemp={project.path / 'tmp'}",
    ]
    command = [sys.executable, "-m", "pytest", *options, __file__]
    project.run(command, env={"TEST_INSTRUMENTED": "1"}, timeout=4 * PATIENCE)
