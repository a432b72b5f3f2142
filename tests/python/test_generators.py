"""A decorated generator keeps its protocol, and its items are its output."""

import asyncio
import contextlib
import gc
import weakref

import pytest

import wakeline


@wakeline.step
def echo(log):
    try:
        received = yield "ready"
        try:
            yield received
        except KeyError:
            yield "caught"
        return "done"
    finally:
        log.append("closed")


@wakeline.step
async def echo_async(log):
    try:
        received = yield "ready"
        try:
            yield received
        except KeyError:
            yield "caught"
    finally:
        await asyncio.sleep(0)
        log.append("closed")


def test_send_throw_and_the_return_value_pass_through(store):
    generator = echo([])
    replies = [next(generator), generator.send("sent"), generator.throw(KeyError())]
    with pytest.raises(StopIteration) as stop:
        next(generator)

    assert (replies, stop.value.value) == (["ready", "sent", "caught"], "done")
    step = store.step()
    assert (step.status, step.output, step.metadata) == ("ok", replies, {"returned": "done"})


async def test_asend_and_athrow_pass_through(store):
    generator = echo_async([])
    replies = [await anext(generator), await generator.asend(1), await generator.athrow(KeyError())]
    assert await anext(generator, "ended") == "ended"
    assert replies == ["ready", 1, "caught"]
    assert (store.step().status, store.step().output) == ("ok", replies)


async def test_closing_runs_the_cleanup_and_cancels_the_step(store, is_async):
    log = []
    if is_async:
        await anext(generator := echo_async(log))
        await generator.aclose()
    else:
        next(generator := echo(log))
        generator.close()
    assert log == ["closed"]
    assert (store.step().status, store.step().output) == ("cancelled", ["ready"])


def test_an_unhandled_throw_comes_back_as_it_went_in(store):
    error = OSError("thrown")
    next(generator := echo([]))
    with pytest.raises(OSError, match="thrown") as caught:
        generator.throw(error)
    assert caught.value is error
    assert (store.step().status, store.step().output) == ("error", ["ready"])


def test_a_generator_with_no_items_has_an_empty_output(store):
    @wakeline.step
    def nothing():
        yield from ()

    assert list(nothing()) == []
    assert (store.step().status, store.step().output) == ("ok", [])


def test_a_generator_that_never_starts_is_no_step(store):
    with wakeline.run("idle"):
        echo([]).close()
    assert store.get().steps == []


async def test_a_closed_generator_frees_its_arguments_at_once(store, is_async):
    class Log(list):
        pass

    reference = weakref.ref(log := Log())
    gc.disable()
    try:
        if is_async:
            await anext(generator := echo_async(log))
            await generator.aclose()
        else:
            next(generator := echo(log))
            generator.close()
        del log, generator
        assert reference() is None
    finally:
        gc.enable()


def test_a_decorated_generator_can_be_a_context_manager(store):
    @contextlib.contextmanager
    @wakeline.step
    def tolerant():
        with contextlib.suppress(KeyError):
            yield "resource"

    with tolerant() as resource:
        raise KeyError(resource)
    assert store.step().status == "ok"


def test_generators_left_at_the_loops_end_are_closed_once_and_quietly(project):
    done = project.python("""
        import asyncio, wakeline

        @wakeline.step
        async def numbers():
            try:
                yield 1
            finally:
                await asyncio.sleep(0)
                print("closed")

        kept = [numbers() for _ in range(5)]

        async def main():
            for generator in kept:
                await anext(generator)

        asyncio.run(main())
    """)
    assert (done.stdout, done.stderr) == ("closed\n" * 5, "")
    assert [run.status for run in project.runs()] == ["cancelled"] * 5
