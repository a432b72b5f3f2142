"""A compressed reply reaches the caller as it was sent, and is recorded decoded."""

import gzip
import json
import zlib
from dataclasses import replace

import brotli
import httpx
import pytest
import zstandard

import wakeline
from provider import GPT, JSON, chat, chat_stream

REQUEST = {"model": GPT, "messages": [{"role": "user", "content": "Hello?"}]}
ENCODINGS = ["gzip", "deflate", "br", "zstd"]


def compress(encoding, parts):
    """Flushed after each part, as a streaming server does, and then the encoding's ending."""
    if encoding == "br":
        coder = brotli.Compressor()
        return [*(coder.process(part) + coder.flush() for part in parts), coder.finish()]
    if encoding == "zstd":
        coder, mode = zstandard.ZstdCompressor().compressobj(), zstandard.COMPRESSOBJ_FLUSH_BLOCK
    else:
        coder, mode = zlib.compressobj(wbits=31 if encoding == "gzip" else 15), zlib.Z_SYNC_FLUSH
    return [*(coder.compress(part) + coder.flush(mode) for part in parts), coder.flush()]


def encoded(reply, encoding):
    is_plain = isinstance(reply.body, bytes)
    parts = compress(encoding, [reply.body] if is_plain else reply.body)
    headers = {**reply.headers, "content-encoding": encoding}
    return replace(reply, body=b"".join(parts) if is_plain else parts, headers=headers)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "reply", [chat("One two"), chat_stream("One ", "two")], ids=["plain", "sse"]
)
async def test_a_reply_is_recorded_decoded(provider, store, is_async, encoding, reply):
    provider.reply(encoded(reply, encoding))
    url = provider.url + "/v1/chat/completions"
    if is_async:
        async with wakeline.wrap(httpx.AsyncClient()) as client:
            response = await client.post(url, json=REQUEST)
    else:
        with wakeline.wrap(httpx.Client()) as client:
            response = client.post(url, json=REQUEST)

    assert response.headers["content-encoding"] == encoding
    assert response.content == (reply.body if reply.headers == JSON else b"".join(reply.body))
    step = store.step()
    assert (step.status, step.llm.text, step.llm.usage["output_tokens"]) == ("ok", "One two", 5)
    assert "content-encoding" not in step.http["response_headers"]


@pytest.mark.parametrize("encoding", ["gzip", "deflate", "br"])
async def test_an_sdk_reads_a_compressed_stream(api, provider, store, encoding):
    provider.reply(encoded(api.stream("One ", "two"), encoding))
    assert await api.read(await api.create(stream=True)) == ["One ", "two"]
    assert (store.step().status, store.step().llm.text) == ("ok", "One two")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_compressed_stream_left_halfway_keeps_what_had_arrived(provider, store, encoding):
    provider.reply(encoded(chat_stream("One ", "two"), encoding).hold(2, provider.gate()))
    with (
        wakeline.wrap(httpx.Client()) as client,
        client.stream("POST", provider.url + "/v1/chat/completions", json=REQUEST) as response,
    ):
        next(line for line in response.iter_lines() if "One" in line)
    assert (store.step().status, store.step().llm.text) == ("cancelled", "One ")


async def test_a_body_that_a_mock_has_decoded_is_not_decoded_again(http, store):
    body, headers = gzip.compress(chat("Hi").body), {"content-encoding": "gzip"}
    mock = http.package.MockTransport(
        lambda _: http.package.Response(200, headers=headers, content=body)
    )
    url = "http://127.0.0.1/v1/chat/completions"
    response = await http.send(http.client(transport=mock), "POST", url, json=REQUEST)
    assert store.step().output == response.json() == json.loads(chat("Hi").body)
