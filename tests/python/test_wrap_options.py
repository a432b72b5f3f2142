"""`wrap` names the run that a call gets when it is made outside any."""

import pytest

import wakeline
from provider import GPT, chat


@pytest.fixture
def ask(gpt, provider):
    provider.handler = lambda _: chat("Hi")
    messages = [{"role": "user", "content": "Hello?"}]
    return lambda **options: gpt.chat.completions.create(model=GPT, messages=messages, **options)


def test_by_default_the_run_is_named_for_the_model(ask, store):
    ask()
    assert (store.get().name, store.get().status) == (GPT, "ok")


def test_fixed_options_go_to_the_run(gpt, ask, store):
    wakeline.wrap(gpt, name="support", tags=["beta"], request_id="r1")
    ask()
    run = store.get()
    assert (run.name, run.tags, run.request_id) == ("support", ["beta"], "r1")
    assert store.step().name == GPT


def test_an_option_may_be_a_function_of_the_request(gpt, ask, store):
    wakeline.wrap(gpt, request_id=lambda request: request.headers["x-id"])
    ask(extra_headers={"x-id": "r1"})
    ask(extra_headers={"x-id": "r2"})
    assert [run.request_id for run in store.runs()] == ["r2", "r1"]


def test_tags_may_be_any_iterable(gpt, ask, store):
    wakeline.wrap(gpt, tags=(tag for tag in "ab"))
    ask()
    ask()
    wakeline.wrap(gpt, tags=lambda _: map(str, [1, 2]))
    ask()
    wakeline.wrap(gpt, tags="whole")
    ask()
    assert [run.tags for run in store.runs()] == [["whole"], ["1", "2"], ["a", "b"], ["a", "b"]]


def test_a_function_that_raises_costs_only_its_option(gpt, ask, store):
    wakeline.wrap(gpt, name="support", request_id=lambda request: request.headers["missing"])
    assert ask().choices[0].message.content == "Hi"
    assert (store.get().name, store.get().request_id) == ("support", None)


def test_wrapping_again_adds_to_the_options(gpt, ask, store):
    wakeline.wrap(wakeline.wrap(gpt, name="support"), tags=["beta"])
    ask()
    assert (store.get().name, store.get().tags) == ("support", ["beta"])


def test_inside_a_run_the_options_are_not_used(gpt, ask, store):
    asked = []
    wakeline.wrap(gpt, name="support", tags=["beta"], request_id=asked.append)
    with wakeline.run("mine"):
        ask()
    assert (store.get().name, store.get().tags, store.step().tags, asked) == ("mine", [], [], [])
