"""The SDKs' helpers give the same types and results wrapped as unwrapped, and are recorded."""

import anthropic
import openai
import pydantic
import pytest

import wakeline
from provider import (
    CLAUDE,
    GPT,
    chat,
    chat_stream,
    message,
    message_stream,
    response,
    response_stream,
)

TEXT = '{"city": "Oslo"}'
PIECES = TEXT[:7], TEXT[7:]
QUESTION = [{"role": "user", "content": "Where?"}]
CHAT = {"model": GPT, "messages": QUESTION}
RESPONSE = {"model": GPT, "input": "Where?"}
MESSAGE = {"model": CLAUDE, "messages": QUESTION, "max_tokens": 50}


class Place(pydantic.BaseModel):
    city: str


# A case is a reply, a call, and for a call that opens a context, what to take from it.
OPENAI = {
    "raw": (chat(TEXT), lambda c: c.chat.completions.with_raw_response.create(**CHAT), None),
    "streaming": (
        chat(TEXT),
        lambda c: c.chat.completions.with_streaming_response.create(**CHAT),
        "parse",
    ),
    "parse": (chat(TEXT), lambda c: c.chat.completions.parse(**CHAT, response_format=Place), None),
    "stream": (
        chat_stream(*PIECES),
        lambda c: c.chat.completions.stream(**CHAT),
        "get_final_completion",
    ),
    "options": (
        chat(TEXT),
        lambda c: c.with_options(timeout=20, max_retries=0).chat.completions.create(**CHAT),
        None,
    ),
    "responses-parse": (
        response(TEXT),
        lambda c: c.responses.parse(**RESPONSE, text_format=Place),
        None,
    ),
    "responses-stream": (
        response_stream(*PIECES),
        lambda c: c.responses.stream(**RESPONSE),
        "get_final_response",
    ),
}
ANTHROPIC = {
    "raw": (message(TEXT), lambda c: c.messages.with_raw_response.create(**MESSAGE), None),
    "streaming": (
        message(TEXT),
        lambda c: c.messages.with_streaming_response.create(**MESSAGE),
        "parse",
    ),
    "parse": (message(TEXT), lambda c: c.messages.parse(**MESSAGE, output_format=Place), None),
    "stream": (
        message_stream(*PIECES),
        lambda c: c.messages.stream(**MESSAGE),
        "get_final_message",
    ),
    "options": (
        message(TEXT),
        lambda c: c.with_options(timeout=20, max_retries=0).messages.create(**MESSAGE),
        None,
    ),
}
CASES = [
    pytest.param(clients, *case, id=f"{clients[0].__name__}-{name}")
    for clients, cases in [
        ((openai.OpenAI, openai.AsyncOpenAI), OPENAI),
        ((anthropic.Anthropic, anthropic.AsyncAnthropic), ANTHROPIC),
    ]
    for name, case in cases.items()
]


def observe(client, call, take):
    with client:
        if take is None:
            return comparable(call(client))
        with call(client) as opened:
            return type(opened), comparable(getattr(opened, take)())


async def observe_async(client, call, take):
    async with client:
        if take is None:
            return comparable(await call(client))
        async with call(client) as opened:
            return type(opened), comparable(await getattr(opened, take)())


def comparable(result):
    if isinstance(result, pydantic.BaseModel):
        return type(result), result
    raw = result.http_response
    return type(result), type(raw), raw.url, raw.status_code, raw.headers, raw.content


@pytest.mark.parametrize(("clients", "reply", "call", "take"), CASES)
async def test_a_helper_is_unchanged_and_recorded(
    provider, store, is_async, clients, reply, call, take
):
    url = provider.url + ("/v1" if clients[0] is openai.OpenAI else "")
    plain, wrapped = (clients[is_async](base_url=url, api_key="k-1") for _ in range(2))
    wakeline.wrap(wrapped)
    provider.reply(reply, reply)

    if is_async:
        assert await observe_async(wrapped, call, take) == await observe_async(plain, call, take)
    else:
        assert observe(wrapped, call, take) == observe(plain, call, take)

    first, second = provider.requests
    assert (first.body, first.headers.items()) == (second.body, second.headers.items())
    assert len(store.runs()) == 1
    step = store.step()
    assert (step.status, step.llm.text, step.llm.usage["output_tokens"]) == ("ok", TEXT, 5)
