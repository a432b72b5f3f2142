"""Calls that continue one conversation join one session, with no id from the user."""

import pytest

import wakeline
from provider import chat, failure, response


def converse(client, provider, *texts, system="Be brief.", reply):
    provider.reply(chat(reply))
    turns = [{"role": ("user", "assistant")[n % 2], "content": t} for n, t in enumerate(texts)]
    client.chat.completions.create(
        model="gpt-4o", messages=[{"role": "system", "content": system}, *turns]
    )


def sessions(store):
    return [run.session for run in reversed(store.runs())]


def test_two_users_who_share_only_a_system_prompt_stay_apart(client, provider, store, unique):
    converse(client, provider, f"Ann {unique}", reply="Hello")
    converse(client, provider, f"Bo {unique}", reply="Hello")
    converse(client, provider, f"Cy {unique}", reply="Hello")
    converse(client, provider, f"Bo {unique}", "Hello", "More", reply="Yes")
    converse(client, provider, f"Ann {unique}", "Hello", "More", reply="Yes", system="It is noon.")
    converse(client, provider, f"Ann {unique}", "Hello", "More", "Yes\n", "Bye", reply="Bye")
    ann, bo, cy, *later = sessions(store)
    assert (cy, later) == (None, [bo, ann, ann])
    assert None not in (ann, bo)
    assert ann != bo
    assert len(store.runs(session=ann)) == 3


def test_two_users_who_open_alike_stay_apart(client, provider, store, unique):
    for _ in range(2):
        converse(client, provider, unique, reply="Hello")
    for question in ("Trains?", "Boats?"):
        converse(client, provider, unique, "Hello", question, reply="Yes")
    first, second, *later = sessions(store)
    assert first != second
    assert set(later) == {first, second}


def test_the_user_s_own_session_is_carried_on_and_never_replaced(client, provider, store, unique):
    with wakeline.run(session="s1"):
        converse(client, provider, unique, reply="Hello")
        converse(client, provider, f"A title for {unique}", reply="Greeting")
    with wakeline.run():
        converse(client, provider, unique, "Hello", "More", reply="Yes")
    with wakeline.run(session="s2"):
        converse(client, provider, unique, "Hello", "More", "Yes", "Bye", reply="Bye")
    assert sessions(store) == ["s1", "s1", "s2"]


@pytest.mark.parametrize("key", [None, "a passphrase"])
def test_a_conversation_goes_on_across_restarts_and_languages(project, provider, key):
    project.env |= {
        "OPENAI_BASE_URL": provider.url + "/v1",
        "OPENAI_API_KEY": "test",
        "WAKELINE_KEY": key,
    }
    provider.reply(
        chat(tools=[("find", {"a": 1, "b": 2})]), response("One"), chat("Done"), response("Two")
    )
    project.python("""
        import openai, wakeline
        client = wakeline.wrap(openai.OpenAI())
        client.chat.completions.create(model="gpt-4o", messages=[{"role": "user", "content": "Hi"}])
        client.responses.create(model="gpt-4o", input="Count")
    """)
    project.node("""
        import OpenAI from "openai";
        import { wrapFetch } from "wakeline";
        const client = new OpenAI({ fetch: wrapFetch() });
        const find = { name: "find", arguments: '{"b":2,"a":1}' };
        const call = { id: "call_0", type: "function", function: find };
        await client.chat.completions.create({ model: "gpt-4o", messages: [
          { content: [{ type: "text", text: "Hi" }], role: "user" },
          { role: "assistant", tool_calls: [call] },
          { role: "tool", tool_call_id: "call_0", content: "found" },
        ] });
        await client.responses.create({ model: "gpt-4o", input: "On",
          previous_response_id: "resp_1" });
    """)
    store = project.store(key=key)
    runs = store.runs()[::-1]
    assert [run.session for run in runs] == [runs[0].id, runs[1].id] * 2
    inferred = store.get(runs[2].id).steps[0]
    assert (inferred.source, inferred.name, inferred.output) == ("inferred", "find", "found")


def test_a_retry_outside_any_run_joins_the_attempt_before_it(client, provider, store, unique):
    provider.reply(failure(429, "slow down"))
    converse(client, provider, unique, reply="Hello")
    [summary] = store.runs(status="ok")
    assert (len(store.runs()), summary.error) == (1, None)
    assert [step.status for step in store.get().steps] == ["error", "ok"]


def test_with_split_a_conversation_that_rested_goes_on_in_a_new_run(project, provider):
    provider.handler = lambda _: chat("Yes")
    project.python(f"""
        import time, httpx, wakeline
        wakeline.configure(split=0.05)
        wakeline.instrument()
        messages = []
        for _ in range(2):
            messages.append({{"role": "user", "content": "On?"}})
            httpx.post("{provider.url}/v1/chat/completions",
                       json={{"model": "m", "messages": messages}})
            messages.append({{"role": "assistant", "content": "Yes"}})
            time.sleep(0.2)
    """)
    second, first = project.runs()
    assert first.session == second.session == first.id
