"""Streams pass through as they arrive, and are recorded however they end."""

import asyncio
import gc
from dataclasses import replace

import httpx
import pytest

import wakeline
from provider import GPT, PATIENCE, chat, chat_stream

QUESTION = [{"role": "user", "content": "Hello?"}]


async def is_released(request):
    return await asyncio.to_thread(request.disconnected.wait, PATIENCE)


async def test_each_chunk_reaches_the_caller_before_the_next_is_sent(api, provider, store):
    gate = provider.gate()
    provider.reply(api.stream("One ", "two").hold(api.first_text, gate))
    stream = await api.create(stream=True)

    assert await api.next_text(stream) == "One "
    assert store.step().status == "running"
    assert stream.response.status_code == 200
    assert stream.response.headers["content-type"] == "text/event-stream"
    assert stream.response.url == provider.url + provider.requests[0].path
    gate.set()
    assert await api.read(stream) == ["two"]
    assert (store.step().status, store.step().llm.text) == ("ok", "One two")


async def test_nothing_is_read_ahead_of_the_caller(http, store):
    produced = []

    def produce():
        for chunk in (b"a", b"b", b"c"):
            produced.append(chunk)
            yield chunk

    async def produce_async():
        for chunk in produce():
            yield chunk

    body = produce_async() if http.is_async else produce()
    mock = http.package.MockTransport(lambda _: http.package.Response(200, content=body))
    opening = http.client(transport=mock).stream("GET", "http://127.0.0.1/letters")
    if http.is_async:
        async with opening as response:
            assert produced == []
            seen = [(chunk, len(produced)) async for chunk in response.aiter_raw()]
    else:
        with opening as response:
            assert produced == []
            seen = [(chunk, len(produced)) for chunk in response.iter_raw()]
    assert seen == [(b"a", 1), (b"b", 2), (b"c", 3)]
    assert store.step().output == "abc"


async def test_a_stream_closed_early_is_cancelled_and_released(api, provider, store):
    provider.reply(api.stream("One ", "two").hold(api.first_text, gate := provider.gate()))
    stream = await api.create(stream=True)
    await api.next_text(stream)
    await api.close(stream)

    assert (store.step().status, store.step().llm.text) == ("cancelled", "One ")
    gate.set()
    assert await is_released(provider.requests[0])


def test_a_stream_that_is_thrown_away_is_cancelled(gpt, provider, store):
    provider.reply(chat_stream("One ", "two").hold(2, gate := provider.gate()))
    for chunk in gpt.chat.completions.create(model=GPT, messages=QUESTION, stream=True):
        if chunk.choices[0].delta.content:
            break
    gc.collect()

    assert (store.step().status, store.step().llm.text) == ("cancelled", "One ")
    gate.set()
    assert provider.requests[0].disconnected.wait(PATIENCE)


@pytest.mark.parametrize("is_async", [True])
async def test_a_task_cancelled_in_a_stream_keeps_what_had_arrived(api, provider, store):
    provider.reply(api.stream("One ", "two").hold(api.first_text, gate := provider.gate()))
    has_text = asyncio.Event()

    @wakeline.run
    async def agent():
        stream = await api.create(stream=True)
        while await api.next_text(stream):
            has_text.set()

    task = asyncio.create_task(agent())
    await has_text.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task

    step = store.step()
    assert (store.get().status, step.status, step.llm.text) == ("cancelled", "cancelled", "One ")
    gate.set()
    assert await is_released(provider.requests[0])


async def test_a_task_cancelled_before_the_reply_is_cancelled(async_gpt, provider, store):
    loop, gate = asyncio.get_running_loop(), provider.gate()

    def cancel(_):
        loop.call_soon_threadsafe(task.cancel)
        return replace(chat("Too late"), gate=gate)

    provider.handler = cancel
    task = asyncio.create_task(async_gpt.chat.completions.create(model=GPT, messages=QUESTION))
    with pytest.raises(asyncio.CancelledError):
        await task
    assert (store.step().kind, store.step().status) == ("llm", "cancelled")


async def test_an_error_event_fails_the_step_and_keeps_the_text(api, provider, store):
    reply = api.stream("One ", "two")
    provider.reply(replace(reply, body=[*reply.body[: api.first_text], api.error_event]))
    with pytest.raises(api.sdk.APIError, match="Overloaded"):
        await api.read(await api.create(stream=True))

    step = store.step()
    assert (step.status, step.error["message"], step.llm.text) == ("error", "Overloaded", "One ")


async def test_a_lost_connection_fails_the_step_and_keeps_the_text(api, provider, store):
    provider.reply(api.stream("One ", "two").cut(api.first_text))
    with pytest.raises(Exception, match=r"(?i)connection"):
        await api.read(await api.create(stream=True))

    step = store.step()
    assert (step.status, step.llm.text) == ("error", "One ")
    assert step.error["type"] == "RemoteProtocolError"


async def test_a_body_that_ends_before_its_last_event_fails_the_step(api, provider, store):
    reply = api.stream("One ", "two")
    provider.reply(replace(reply, body=reply.body[: api.first_text]))
    assert await api.read(await api.create(stream=True)) == ["One "]

    step = store.step()
    assert (step.status, step.error["type"], step.llm.text) == ("error", "IncompleteStream", "One ")


def test_characters_split_between_chunks_stay_whole(provider, store):
    reply = chat_stream("你好", "🌍!")
    provider.reply(replace(reply, body=[bytes([byte]) for byte in b"".join(reply.body)]))
    with wakeline.wrap(httpx.Client()) as client:
        client.post(provider.url + "/v1/chat/completions", json={"messages": QUESTION})
    assert store.step().llm.text == "你好🌍!"


def test_a_stream_still_open_at_exit_is_cancelled(project, provider):
    provider.reply(chat_stream("One ", "two").hold(2, provider.gate()))
    project.python(f"""
        import httpx, wakeline
        client = wakeline.wrap(httpx.Client())
        request = client.build_request("POST", "{provider.url}/v1/chat/completions", json={{}})
        lines = client.send(request, stream=True).iter_lines()
        next(line for line in lines if "One" in line)
    """)
    [step] = project.latest().steps
    assert (step.status, step.llm.text) == ("cancelled", "One ")


def test_a_stream_left_open_when_the_loop_ends_is_closed_quietly(project):
    done = project.python("""
        import asyncio, httpx, wakeline
        kept = []

        class Source(httpx.AsyncByteStream):
            async def __aiter__(self):
                try:
                    yield b"first"
                finally:
                    await asyncio.sleep(0)
                    print("closed")

        async def main():
            mock = httpx.MockTransport(lambda _: httpx.Response(200, stream=Source()))
            client = wakeline.wrap(httpx.AsyncClient(transport=mock))
            request = client.build_request("GET", "http://127.0.0.1/")
            kept.append((await client.send(request, stream=True)).aiter_raw())
            await anext(kept[0])

        asyncio.run(main())
    """)
    assert (done.stdout, done.stderr) == ("closed\n", "")
    assert project.latest().steps[0].status == "cancelled"
