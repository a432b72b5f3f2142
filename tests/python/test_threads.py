"""Work that is handed to another thread stays in its run: by `carry`, or under `instrument`."""

import asyncio
import inspect
import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar

import pytest

from wakeline import carry, event, run, step


def test_a_carried_function_can_run_in_many_threads_at_once(store, parents):
    together = threading.Barrier(4)

    def work(name):
        together.wait(30)
        event(name)
        return name

    with run("outer"), step("fan out"), ThreadPoolExecutor(4) as pool:
        assert list(pool.map(carry(work), "abcdefgh")) == list("abcdefgh")
    assert parents() == {"fan out": None} | dict.fromkeys("abcdefgh", "fan out")


def test_the_thread_is_left_as_it_was_even_after_an_exception(store):
    with ThreadPoolExecutor(1) as pool:
        with run("first") as first, pytest.raises(ZeroDivisionError):
            pool.submit(carry(lambda: 1 / 0)).result()
        pool.submit(event, "alone")
    assert (store.get(first.id).steps, store.step().name) == ([], "alone")


def test_other_context_variables_stay_behind(store):
    mine = ContextVar("mine", default="unset")
    mine.set("set")
    with run("outer"), ThreadPoolExecutor(1) as pool:
        assert pool.submit(carry(mine.get)).result() == "unset"


def test_a_coroutine_function_is_carried_and_keeps_its_face(store, parents):
    async def work(name: str) -> None:
        """Does the work."""
        await asyncio.sleep(0)
        event(name)

    with run("outer"), step("waiting"), ThreadPoolExecutor(1) as pool:
        carried = carry(work)
        pool.submit(asyncio.run, carried("in a loop"))
    assert parents() == {"waiting": None, "in a loop": "waiting"}
    assert inspect.iscoroutinefunction(carried)
    assert (inspect.signature(carried), carried.__doc__) == (inspect.signature(work), work.__doc__)


def test_the_consumer_of_a_generator_does_not_carry_its_block(store, parents):
    def produce():
        with step("producing"):
            yield

    with run("outer"), ThreadPoolExecutor(1) as pool:
        for _ in produce():
            pool.submit(carry(event), "consuming").result()
    assert parents() == {"producing": None, "consuming": None}


def test_instrument_carries_the_run_unasked(project):
    script = """
        import asyncio, threading
        from concurrent.futures import ThreadPoolExecutor
        from multiprocessing.pool import ThreadPool
        import wakeline

        executor, pool = ThreadPoolExecutor(1), ThreadPool(1)
        wakeline.instrument()
        work = wakeline.event

        class Worker(threading.Thread):
            def run(self):
                work(self.name)

        def finish(thread):
            thread.start()
            thread.join()
            assert "run" not in vars(thread)

        async def in_executor(name):
            await asyncio.get_running_loop().run_in_executor(None, work, name)

        ways = {
            "submit": lambda name: executor.submit(work, name).result(),
            "executor map": lambda name: list(executor.map(work, [name])),
            "run_in_executor": lambda name: asyncio.run(in_executor(name)),
            "apply": lambda name: pool.apply(func=work, args=[name]),
            "map": lambda name: pool.map(work, [name]),
            "starmap": lambda name: pool.starmap_async(work, [[name]]).get(),
            "imap": lambda name: list(pool.imap_unordered(work, [name])),
            "target": lambda name: finish(threading.Thread(target=work, args=[name])),
            "subclass": lambda name: finish(Worker(name=name)),
            "timer": lambda name: finish(threading.Timer(0, work, [name])),
        }
        with wakeline.run("outer"):
            for name, way in ways.items():
                with wakeline.step(name):
                    way("in " + name)
    """
    assert project.python(script).stderr == ""
    [outer] = project.runs()
    assert len(outer.steps) == 20
    for parent, child in zip(outer.steps[::2], outer.steps[1::2], strict=True):
        assert (child.name, child.parent) == ("in " + parent.name, parent.index)


@pytest.mark.parametrize(
    ("make", "call"),
    [
        ("ThreadPoolExecutor(1)", "submit(work, name).result()"),
        ("ThreadPool(1)", "map(work, [name])"),
    ],
)
def test_a_pools_thread_does_not_keep_the_run_that_started_it(project, make, call):
    script = f"""
        import wakeline
        wakeline.instrument()
        from concurrent.futures import ThreadPoolExecutor
        from multiprocessing.pool import ThreadPool

        def hand_over(name, work=wakeline.event):
            pool.{call}

        with wakeline.run("first"):
            pool = {make}
            hand_over("a")
        with wakeline.run("second"):
            hand_over("b")
        hand_over("alone")
    """
    project.python(script)
    steps = {run.name: [step.name for step in run.steps] for run in project.runs()}
    assert steps == {"first": ["a"], "second": ["b"], "alone": ["alone"]}
