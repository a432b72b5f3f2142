"""Tool calls that nobody decorated are steps too, and no call is a step twice."""

import contextlib
import json

import pytest
from anthropic import Anthropic

import wakeline
from provider import chat, chat_stream, failure, message, response


def agent(client, question, **functions):
    messages = [{"role": "user", "content": question}]
    while True:
        reply = client.chat.completions.create(model="gpt-4o", messages=messages).choices[0].message
        messages.append(reply)
        if not reply.tool_calls:
            return messages
        for call in reply.tool_calls:
            name = call.function.name
            function = functions.get(name, lambda city, name=name: f"{name} {city}")
            result = function(**json.loads(call.function.arguments))
            messages.append({"role": "tool", "tool_call_id": call.id, "content": result})


def tools(store):
    steps = [step for run in reversed(store.runs()) for step in store.get(run.id).steps]
    return [(s.source, s.name, s.input, s.output) for s in steps if s.kind == "tool"]


@pytest.fixture(params=[wakeline.run, contextlib.nullcontext], ids=["in a run", "in no run"])
def surrounding(request):
    return request.param


def test_each_call_is_inferred_once_through_history_retries_and_repeats(
    client, provider, store, surrounding
):
    oslo, bodo = {"city": "Oslo"}, {"city": "Bodø"}
    provider.reply(chat(tools=[("rain", oslo), ("rain", bodo)]), failure(500, "again"))
    provider.reply(chat(tools=[("rain", oslo)]), chat("Wet"), chat("Bye"))
    with surrounding():
        messages = agent(client, "Rain?")
        client.chat.completions.create(
            model="gpt-4o", messages=[*messages, {"role": "user", "content": "Bye"}]
        )
    assert tools(store) == [
        ("inferred", "rain", city, f"rain {city['city']}") for city in (oslo, bodo, oslo)
    ]


def test_an_inferred_step_stands_between_its_calls_under_their_parent(client, provider, store):
    provider.reply(chat(tools=[("rain", {"city": "Oslo"})]), chat("Wet"))
    with wakeline.run(), wakeline.step("loop"):
        agent(client, "Rain?")
    steps = store.get().steps
    assert [(step.kind, step.parent) for step in steps] == [
        ("step", None),
        ("llm", 0),
        ("tool", 0),
        ("llm", 0),
    ]
    assert steps[1].started_at < steps[2].started_at <= steps[3].started_at


def test_a_decorated_tool_is_not_inferred_even_under_another_name(
    client, provider, store, surrounding
):
    oslo, bodo = {"city": "Oslo"}, {"city": "Bodø"}
    provider.reply(chat(tools=[("rain", oslo), ("wind", oslo), ("sun", bodo)]), chat("Wet"))
    with surrounding():
        agent(
            client,
            "Weather?",
            rain=wakeline.tool("rain")(lambda city: "wet"),
            sun=wakeline.tool("get_sun")(lambda city: "no"),
        )
    assert tools(store) == [
        ("live", "rain", oslo, "wet"),
        ("live", "get_sun", bodo, "no"),
        ("inferred", "wind", oslo, "wind Oslo"),
    ]


def test_a_tool_that_starts_before_the_stream_ends_is_not_inferred(client, provider, store):
    provider.reply(chat_stream(tools=[("rain", {})]), chat("Wet"))
    messages = [{"role": "user", "content": "Rain?"}]
    with wakeline.run():
        for chunk in client.chat.completions.create(model="gpt-4o", messages=messages, stream=True):
            for call in (chunk.choices and chunk.choices[0].delta.tool_calls) or []:
                wakeline.event("rain", kind="tool", output="wet")
                messages.append({"role": "assistant", "tool_calls": [call.to_dict()]})
                messages.append({"role": "tool", "tool_call_id": call.id, "content": "wet"})
        client.chat.completions.create(model="gpt-4o", messages=messages)
    assert tools(store) == [("live", "rain", None, "wet")]


def test_calls_are_inferred_from_anthropic_and_from_a_previous_response(client, provider, store):
    call = [("rain", {"city": "Oslo"})]
    provider.reply(message(tools=call), message("Wet"), response(tools=call), response("Wet"))
    claude = wakeline.wrap(Anthropic(base_url=provider.url, api_key="test"))
    messages = [{"role": "user", "content": "Rain?"}]
    with wakeline.run():
        asked = claude.messages.create(model="claude", max_tokens=9, messages=messages)
        result = {"type": "tool_result", "tool_use_id": asked.content[0].id, "content": "wet"}
        messages += [
            {"role": "assistant", "content": asked.content},
            {"role": "user", "content": [result]},
        ]
        claude.messages.create(model="claude", max_tokens=9, messages=messages)

        asked = client.responses.create(model="gpt-4o", input="Rain?")
        result = {
            "type": "function_call_output",
            "call_id": asked.output[0].call_id,
            "output": "wet",
        }
        client.responses.create(model="gpt-4o", input=[result], previous_response_id=asked.id)
    assert tools(store) == [("inferred", "rain", {"city": "Oslo"}, "wet")] * 2
