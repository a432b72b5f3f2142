"""`run`, `step`, `tool`, `event` and `annotate` in each of their forms."""

import asyncio
import contextlib
import sys
import uuid

import pytest

import wakeline


def test_a_run_keeps_its_labels_input_and_output(store):
    labels = {
        "session": "s1",
        "user": "u1",
        "request_id": "r1",
        "tags": ["a"],
        "metadata": {"b": 1},
    }
    with wakeline.run("support", input="Help", **labels) as block:
        block.output = "done"

    run = store.get(block.id)
    assert {name: run[name] for name in labels} == labels
    assert (run.name, run.status, run.input, run.output) == ("support", "ok", "Help", "done")
    assert (run.complete, run.error, run.steps) == (True, None, [])


def test_ids_of_other_types_become_text(store):
    session = uuid.uuid4()
    with wakeline.run("support", session=session, user=42, tags="beta"):
        pass
    run = store.get()
    assert (run.session, run.user, run.tags) == (str(session), "42", ["beta"])


@pytest.mark.parametrize(
    ("decorator", "kind", "name"),
    [
        (wakeline.tool, "tool", "double"),
        (wakeline.tool(), "tool", "double"),
        (wakeline.tool("twice"), "tool", "twice"),
        (wakeline.tool(name="twice"), "tool", "twice"),
        (wakeline.step, "step", "double"),
        (wakeline.step(kind="memory"), "memory", "double"),
        (wakeline.step("twice", kind="agent"), "agent", "twice"),
        (wakeline.run, "agent", "double"),
        (wakeline.run("twice"), "agent", "twice"),
    ],
)
async def test_each_form_of_decorator_records_calls(store, is_async, decorator, kind, name):
    if is_async:

        async def double(n):
            return 2 * n
    else:

        def double(n):
            return 2 * n

    with wakeline.run("outer"):
        result = decorator(double)(4)
        assert (await result if is_async else result) == 8

    step = store.step()
    assert (step.kind, step.name, step.status) == (kind, name, "ok")
    assert (step.input, step.output) == ({"n": 4}, 8)


def test_a_decorated_run_is_a_new_run_for_each_call(store):
    @wakeline.run(session="s1", tags=["a"])
    def answer(question):
        return question.upper()

    answer("one")
    answer("two")
    runs = [(run.name, run.session, run.tags, run.input, run.output) for run in store.runs()]
    assert runs == [
        ("answer", "s1", ["a"], {"question": "two"}, "TWO"),
        ("answer", "s1", ["a"], {"question": "one"}, "ONE"),
    ]


async def test_blocks_nest_with_and_async_with(store, parents):
    async with wakeline.run("outer"):
        with wakeline.step("plan", input="goal") as plan:
            async with wakeline.tool("search"):
                wakeline.event("hit")
            plan.output = "route"
        wakeline.event("after")
    assert parents() == {"plan": None, "search": "plan", "hit": "search", "after": None}
    assert (store.get().steps[0].input, store.get().steps[0].output) == ("goal", "route")


def test_a_block_without_a_name_takes_its_functions(store):
    def book():
        with wakeline.run():
            pass

    book()
    assert store.get().name == "book"


def test_a_run_inside_a_run_is_an_agent_step(store, parents):
    with wakeline.run("outer") as outer, wakeline.run("inner") as inner:
        wakeline.event("deep")
    assert [run.id for run in store.runs()] == [outer.id] == [inner.id]
    assert (store.get().steps[0].kind, parents()) == ("agent", {"inner": None, "deep": "inner"})


def test_a_step_outside_any_run_gets_its_own(store, parents):
    with contextlib.suppress(KeyError), wakeline.step("alone"):
        wakeline.event("inside")
        raise KeyError("seat")
    [run] = store.runs()
    assert (run.name, run.status, run.error["type"]) == ("alone", "error", "KeyError")
    assert parents() == {"alone": None, "inside": "alone"}


def test_one_block_can_be_entered_inside_itself(store):
    attempt = wakeline.step("attempt")
    with wakeline.run("outer"):
        with attempt as first:
            with attempt as second:
                second.output = 2
            first.output = 1
        wakeline.event("after")
    steps = [(step.parent, step.status, step.output) for step in store.get().steps]
    assert steps == [(None, "ok", 1), (0, "ok", 2), (None, "ok", None)]


async def test_one_block_can_be_shared_by_tasks(store):
    request = wakeline.run("request")

    async def serve(n):
        with request as run:
            await asyncio.sleep(0)
            wakeline.event("served", output=n)
            run.output = n
        return run.id

    for n, run_id in enumerate(await asyncio.gather(*map(serve, range(3)))):
        run = store.get(run_id)
        assert (run.status, run.output, run.steps[0].output) == ("ok", n, n)


def test_an_event_is_a_finished_step(store):
    with wakeline.run("support"):
        wakeline.event("profile", kind="memory", input=[1], output="nb", metadata={"cache": True})
    step = store.step()
    assert (step.kind, step.name, step.status) == ("memory", "profile", "ok")
    assert (step.input, step.output, step.metadata) == ([1], "nb", {"cache": True})


def test_annotations_add_up_on_what_is_current(store):
    with wakeline.run("support", tags=["beta"], metadata={"a": 1}) as block:
        wakeline.annotate(tags=["vip", "beta"], metadata={"b": 2})
        with wakeline.step("plan"):
            wakeline.annotate(tags=["slow"], metadata={"tries": 1})
            wakeline.annotate(metadata={"tries": 2})
            block.annotate(metadata={"c": 3})

    run, step = store.get(), store.step()
    assert (run.tags, run.metadata) == (["beta", "vip"], {"a": 1, "b": 2, "c": 3})
    assert (step.tags, step.metadata) == (["slow"], {"tries": 2})


@pytest.mark.parametrize(
    ("error", "kind"), [(TimeoutError("slow"), "TimeoutError"), ("slow", "Error")]
)
def test_a_handled_error_is_noted_and_fails_nothing(store, error, kind):
    with wakeline.step("plan"):
        wakeline.annotate(error=error)
    step = store.step()
    assert (step.status, step.error["type"], step.error["message"]) == ("ok", kind, "slow")


def test_annotating_outside_any_run_does_nothing(store):
    wakeline.annotate(tags=["lost"])
    wakeline.event("only")
    assert [(run.name, run.tags) for run in store.runs()] == [("only", [])]


@pytest.mark.parametrize(("code", "status"), [(0, "ok"), (None, "ok"), (3, "error")])
def test_exiting_ends_a_run_by_its_status(store, code, status):
    with pytest.raises(SystemExit), wakeline.run("script"):
        sys.exit(code)
    assert store.get().status == status


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: wakeline.step(7), "a name must be a string"),
        (lambda: wakeline.event(7), "a name must be a string"),
        (lambda: wakeline.step(kind="model")(print), "llm"),
        (lambda: wakeline.event("e", kind="model"), "llm"),
        (lambda: wakeline.run("unentered").id, "has not begun"),
    ],
)
def test_misuse_says_what_is_wrong(store, misuse, message):
    with pytest.raises(wakeline.UsageError, match=message):
        misuse()
