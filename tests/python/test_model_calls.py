"""A wrapped SDK's calls become `llm` steps, with their usage counted once."""

import pytest

import wakeline
from provider import CLAUDE, GPT, chat, chat_stream, event, failure, json_reply, message_stream

QUESTION = [{"role": "user", "content": "Hello?"}]
SEARCH = [("search", {"query": "trains"})]


def tokens(record):
    return record.usage["input_tokens"], record.usage["output_tokens"]


@pytest.mark.parametrize("stream", [False, True], ids=["plain", "streamed"])
async def test_a_call_is_recorded_in_the_normal_form(api, provider, store, stream):
    if stream:
        provider.reply(api.stream("One ", "moment", tools=SEARCH))
        assert await api.read(await api.create(stream=True)) == ["One ", "moment"]
    else:
        provider.reply(api.reply("One moment", tools=SEARCH))
        await api.create()

    step = store.step()
    assert (step.kind, step.name, step.status, step.source) == ("llm", api.model, "ok", "live")
    assert step.input == provider.requests[0].json
    assert step.llm.messages == [{"role": "user", "parts": [{"type": "text", "content": "Hello?"}]}]
    assert (step.llm.text, step.llm.stream) == ("One moment", stream)
    assert [(call["name"], call["arguments"]) for call in step.llm.tool_calls] == SEARCH
    assert tokens(step.llm) == tokens(store.get()) == (12, 5)
    assert step.llm.cost_usd == store.get().cost_usd > 0
    assert (step.llm.first_token_ms is not None) == stream


async def test_a_refused_call_raises_the_sdks_error_and_is_a_failed_step(api, provider, store):
    provider.reply(failure(400, "The prompt is too long"))
    with pytest.raises(api.sdk.BadRequestError, match="too long"):
        await api.create()

    step = store.step()
    assert (step.kind, step.status, step.http["status"]) == ("llm", "error", 400)
    assert step.error["message"] == "The prompt is too long"
    assert store.get().status == "error"


async def test_each_retry_is_a_step_and_the_run_is_ok(api, provider, store):
    provider.reply(failure(429, "Slow down"), failure(429, "Slow down"), api.reply("Hi"))
    with wakeline.run("patient"):
        await api.create()

    run = store.get()
    attempts = [(step.status, step.http["status"]) for step in run.steps]
    assert attempts == [("error", 429), ("error", 429), ("ok", 200)]
    assert (run.status, tokens(run)) == ("ok", (12, 5))
    assert run.cost_usd == run.steps[2].llm.cost_usd > 0


async def test_a_client_wrapped_twice_records_once(api, provider, store):
    assert wakeline.wrap(api.client) is api.client
    provider.reply(api.reply("Hi"))
    await api.create()
    [run] = store.runs()
    assert tokens(run) == tokens(store.step().llm) == (12, 5)


async def test_missing_usage_is_null(api, provider, store):
    provider.reply(api.reply("Hi", usage=None))
    await api.create()
    for record in (store.step().llm, store.get()):
        assert (tokens(record), record.cost_usd) == ((None, None), None)


async def test_an_unknown_model_leaves_the_whole_runs_cost_unknown(api, provider, store):
    provider.reply(api.reply("Hi"), api.reply("Hi", model="homemade-1"))
    with wakeline.run("mixed"):
        await api.create()
        api.model = "homemade-1"
        await api.create()

    run = store.get()
    assert run.steps[0].llm.cost_usd > 0
    assert (run.steps[1].llm.cost_usd, run.cost_usd, tokens(run)) == (None, None, (24, 10))


def test_openai_counts_already_include_cached_and_reasoning_tokens(gpt, provider, store):
    usage = {
        "prompt_tokens": 100,
        "completion_tokens": 40,
        "prompt_tokens_details": {"cached_tokens": 60},
        "completion_tokens_details": {"reasoning_tokens": 30},
    }
    provider.reply(chat("Hi", usage=usage))
    gpt.chat.completions.create(model=GPT, messages=QUESTION)
    assert store.step().llm.usage == {
        "input_tokens": 100,
        "output_tokens": 40,
        "cache_read_tokens": 60,
        "cache_write_tokens": None,
        "reasoning_tokens": 30,
    }


def test_anthropic_cache_reads_and_writes_are_added_to_the_input(claude, provider, store):
    usage = {"input_tokens": 10, "output_tokens": 40}
    cache = {"cache_read_input_tokens": 60, "cache_creation_input_tokens": 30}
    provider.reply(message_stream("Hi", usage=usage | cache))
    list(claude.messages.create(model=CLAUDE, max_tokens=50, messages=QUESTION, stream=True))
    assert store.step().llm.usage == {
        "input_tokens": 100,
        "output_tokens": 40,
        "cache_read_tokens": 60,
        "cache_write_tokens": 30,
        "reasoning_tokens": None,
    }


def test_usage_repeated_in_each_chunk_is_not_summed(gpt, provider, store):
    reply = chat_stream("Hi", usage=(12, 3))
    reply.body[2:2] = [
        event({"choices": [], "usage": {"prompt_tokens": 12, "completion_tokens": so_far}})
        for so_far in (1, 2)
    ]
    provider.reply(reply)
    list(gpt.chat.completions.create(model=GPT, messages=QUESTION, stream=True))
    assert tokens(store.step().llm) == (12, 3)


def test_embeddings_are_model_calls(gpt, provider, store):
    model = "text-embedding-3-small"
    vectors = [{"object": "embedding", "index": 0, "embedding": [0.5, 0.25]}]
    provider.reply(json_reply({"model": model, "data": vectors, "usage": {"prompt_tokens": 3}}))
    assert gpt.embeddings.create(model=model, input="Hi").data[0].embedding == [0.5, 0.25]
    step = store.step()
    assert (step.kind, step.name, step.llm.usage["input_tokens"]) == ("llm", model, 3)


def test_the_api_key_reaches_the_provider_and_not_the_store(gpt, provider, store):
    key = "sk-proj-" + "aB3dE6gH9j" * 5
    provider.reply(chat("Hi"))
    gpt.with_options(api_key=key).chat.completions.create(model=GPT, messages=QUESTION)
    assert provider.requests[0].headers["authorization"] == f"Bearer {key}"
    assert key not in str(store.get().to_dict())
