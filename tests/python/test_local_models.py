"""Model calls that use no HTTP."""

import pytest
from openai.types.chat import ChatCompletion, ChatCompletionChunk

import wakeline
from provider import GPT, chat, chat_stream

QUESTION = [{"role": "user", "content": "Hello?"}]
NORMAL = [{"role": "user", "parts": [{"type": "text", "content": "Hello?"}]}]
ANSWER = {"text": "Hi", "usage": {"input_tokens": 12, "output_tokens": 5}}


def essentials(llm):
    return llm.model, llm.messages, llm.text, llm.usage["input_tokens"], llm.usage["output_tokens"]


def test_a_function_from_messages_to_text_has_no_usage(store):
    @wakeline.step(kind="llm")
    def local_model(messages):
        return "Hi"

    assert local_model(QUESTION) == "Hi"
    step = store.step()
    assert (step.name, step.llm.messages, step.llm.text) == ("local_model", NORMAL, "Hi")
    assert (step.llm.usage["input_tokens"], step.llm.cost_usd) == (None, None)


@pytest.mark.parametrize("form", ["decorator", "coroutine", "block", "event"])
async def test_each_form_gives_the_same_call(store, form):
    async def complete(model, prompt):
        return ANSWER

    request = {"model": GPT, "messages": QUESTION}
    match form:
        case "decorator":
            wakeline.step("local", kind="llm")(lambda model, messages: ANSWER)(GPT, QUESTION)
        case "coroutine":
            await wakeline.step(kind="llm")(complete)(GPT, "Hello?")
        case "block":
            with wakeline.step("local", kind="llm", input=request) as call:
                call.output = ANSWER
        case "event":
            wakeline.event("local", kind="llm", input=request, output=ANSWER)

    llm = store.step().llm
    assert essentials(llm) == (GPT, NORMAL, "Hi", 12, 5)
    assert store.get().cost_usd == llm.cost_usd > 0


def test_an_sdks_own_object_is_read(store):
    reply = ChatCompletion.model_validate_json(chat("Hi", tools=[("search", {"q": 1})]).body)
    wakeline.event("local", kind="llm", input=QUESTION, output=reply)
    llm = store.step().llm
    assert essentials(llm) == (GPT, NORMAL, "Hi", 12, 5)
    assert llm.tool_calls == [{"id": "call_0", "name": "search", "arguments": {"q": 1}}]


@pytest.mark.parametrize(
    "pieces",
    [
        ["H", "i", {"model": GPT, "usage": ANSWER["usage"]}],
        [ChatCompletionChunk.model_validate_json(e[6:]) for e in chat_stream("H", "i").body[:-1]],
    ],
    ids=["text", "chunks"],
)
def test_a_generator_is_a_streamed_call(store, pieces):
    @wakeline.step(kind="llm")
    def local_model(messages):
        yield from pieces

    assert list(local_model(QUESTION)) == pieces
    llm = store.step().llm
    assert essentials(llm) == (GPT, NORMAL, "Hi", 12, 5)
    assert llm.stream
    assert llm.first_token_ms is not None


def test_usage_is_counted_even_where_the_output_is_not_kept(store):
    wakeline.step("local", kind="llm", capture_output=False)(lambda messages: ANSWER)(QUESTION)
    step = store.step()
    assert (step.output, step.llm.text, step.llm.usage["output_tokens"]) == (None, "", 5)


def test_a_declared_call_around_a_wrapped_one_counts_its_tokens_once(gpt, provider, store):
    @wakeline.step(kind="llm")
    def complete(messages):
        return gpt.chat.completions.create(model=GPT, messages=messages)

    provider.reply(chat("Hi"))
    complete(QUESTION)
    run = store.get()
    assert (run.usage["output_tokens"], run.cost_usd) == (5, run.steps[1].llm.cost_usd)


def test_a_shape_that_is_not_understood_is_kept_whole(store):
    wakeline.event("local", kind="llm", input={"ids": [1, 2]}, output={"logits": [0.5]})
    step = store.step()
    assert (step.input, step.output, step.llm.messages) == ({"ids": [1, 2]}, {"logits": [0.5]}, [])
