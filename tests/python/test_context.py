"""Every step is stored under its true parent."""

import asyncio
import contextlib
import contextvars
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import wakeline
from provider import GPT, chat
from wakeline import event, run, step


@step("producer")
def decorated():
    event("first")
    yield
    event("second")
    yield


def with_block():
    with step("producer"):
        event("first")
        yield
        event("second")
        yield


@step("producer")
async def decorated_async():
    event("first")
    yield
    await asyncio.sleep(0)
    event("second")
    yield


async def with_block_async():
    with step("producer"):
        event("first")
        yield
        await asyncio.sleep(0)
        event("second")
        yield


async def note(name):
    event(name)


PRODUCED = {"producer": None, "first": "producer", "second": "producer"}
generators = pytest.mark.parametrize("produce", [decorated, with_block])
async_generators = pytest.mark.parametrize("produce", [decorated_async, with_block_async])


async def test_200_concurrent_runs_keep_their_own_steps(store, parents):
    async def branch(name):
        with step(name):
            await asyncio.sleep(0)
            event(f"{name} leaf")

    async def agent(n):
        with run("agent") as block:
            await asyncio.gather(branch(f"{n}a"), branch(f"{n}b"))
        return block.id

    for n, run_id in enumerate(await asyncio.gather(*map(agent, range(200)))):
        a, b = f"{n}a", f"{n}b"
        assert parents(run_id) == {a: None, b: None, f"{a} leaf": a, f"{b} leaf": b}


def test_runs_in_threads_keep_their_own_steps(store, parents):
    together = threading.Barrier(8)

    def agent(n):
        with run("agent") as block, step(f"step {n}"):
            together.wait(30)
            event(f"leaf {n}")
        return block.id

    with ThreadPoolExecutor(8) as pool:
        for n, run_id in enumerate(pool.map(agent, range(8))):
            assert parents(run_id) == {f"step {n}": None, f"leaf {n}": f"step {n}"}


async def test_gathered_model_calls_are_under_the_tools_that_made_them(async_gpt, provider, store):
    provider.handler = lambda request: chat(request.json["messages"][0]["content"])

    @wakeline.tool
    async def ask(text):
        messages = [{"role": "user", "content": text}]
        await async_gpt.chat.completions.create(model=GPT, messages=messages)

    with run("fan out"):
        await asyncio.gather(*(ask(str(n)) for n in range(20)))
    steps = store.get().steps
    pairs = [(call.llm.text, steps[call.parent].input["text"]) for call in steps if call.llm]
    assert sorted(pairs) == sorted((str(n), str(n)) for n in range(20))


async def test_a_thread_that_is_given_the_context_continues_the_step(parents):
    with run("outer"), step("waiting"):
        await asyncio.to_thread(event, "in a thread")
    assert parents() == {"waiting": None, "in a thread": "waiting"}


@generators
def test_a_consumers_steps_are_not_the_generators_children(parents, produce):
    with run("outer"):
        for n, _ in enumerate(produce()):
            with step(f"use {n}"):
                event(f"deep {n}")
        event("after")
    consumed = {"use 0": None, "deep 0": "use 0", "use 1": None, "deep 1": "use 1", "after": None}
    assert parents() == PRODUCED | consumed


@async_generators
async def test_a_consumers_steps_are_not_the_async_generators_children(parents, produce):
    with run("outer"):
        async for _ in produce():
            await step("use")(note)("deep")
        event("after")
    assert parents() == PRODUCED | {"use": None, "deep": "use", "after": None}


@generators
def test_a_consumer_annotates_its_own_run(store, produce):
    with run("outer"):
        for _ in produce():
            wakeline.annotate(tags=["seen"])
    assert (store.get().tags, store.get().steps[0].tags) == (["seen"], [])


@async_generators
async def test_another_task_can_finish_a_generator(store, parents, produce):
    async def finish(generator):
        async for _ in generator:
            event("consumed")

    with run("outer"):
        await anext(generator := produce())
        await asyncio.create_task(finish(generator))
        event("after")
        await asyncio.create_task(note("later task"))
    assert parents() == PRODUCED | {"consumed": None, "after": None, "later task": None}
    assert store.get().steps[0].status == "ok"


@generators
def test_another_thread_can_finish_a_generator(store, parents, produce):
    with run("outer"), ThreadPoolExecutor(1) as pool:
        next(generator := produce())
        pool.submit(contextvars.copy_context().run, list, generator).result()
        event("after")
    assert parents() == PRODUCED | {"after": None}
    assert store.get().steps[0].status == "ok"


@generators
def test_a_generator_can_be_closed_in_an_unrelated_context(store, parents, produce):
    with run("outer"):
        next(generator := produce())
        contextvars.Context().run(generator.close)
        event("after")
    assert parents() == {"producer": None, "first": "producer", "after": None}
    assert store.get().steps[0].status == "cancelled"


async def test_a_decorated_generators_consumer_can_start_tasks(parents):
    with run("outer"):
        async for _ in decorated_async():
            await asyncio.create_task(note("task"))
    assert parents() == PRODUCED | {"task": None}


async def test_tasks_that_a_block_in_a_generator_awaits_are_its_children(parents):
    async def produce():
        with step("producer"):
            yield
            await asyncio.gather(note("first"), note("second"))

    with run("outer"):
        async for _ in produce():
            pass
    assert parents() == PRODUCED


def test_a_run_suspended_in_a_generator_does_not_swallow_the_next(store):
    def serve(name):
        with run(name):
            yield

    next(first := serve("first"))
    next(second := serve("second"))
    list(first), list(second)
    event("third")
    assert [(run.name, run.status) for run in store.runs()] == [
        (name, "ok") for name in ("third", "second", "first")
    ]


async def test_abandoned_generators_do_not_make_later_steps_dearer(store):
    def calls_for_a_step():
        calls = []
        sys.setprofile(lambda *_: calls.append(None))
        event("probe")
        sys.setprofile(None)
        return len(calls)

    async def abandon(times):
        for _ in range(times):
            await anext(generator := with_block_async())
            await asyncio.ensure_future(generator.aclose())
        return calls_for_a_step()

    with run("worker"):
        assert await abandon(10) >= await abandon(100)


async def test_a_context_manager_built_on_a_block_holds_its_body(parents):
    @contextlib.contextmanager
    def phase():
        with step("phase"):
            yield

    @contextlib.asynccontextmanager
    async def stage():
        with step("stage"):
            yield

    with run("outer"), phase():
        async with stage():
            event("body")
    assert parents() == {"phase": None, "stage": "phase", "body": "stage"}


async def test_a_child_that_outlives_its_run_is_stored_under_its_parent(store, parents):
    may_finish = asyncio.Event()

    @step
    async def background():
        await may_finish.wait()
        event("late")
        return "finished"

    with run("outer"), step("parent"):
        task = asyncio.create_task(background())
        await asyncio.sleep(0)
    assert [record.status for record in (store.get(), *store.get().steps)] == [
        "ok",
        "ok",
        "running",
    ]

    may_finish.set()
    await task
    [stored] = store.runs()
    assert (stored.status, stored.complete, store.get().steps[1].output) == ("ok", True, "finished")
    assert parents() == {"parent": None, "background": "parent", "late": "background"}
