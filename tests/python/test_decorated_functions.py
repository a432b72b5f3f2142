"""A decorated function looks and behaves as it did."""

import asyncio
import functools
import gc
import inspect
import pickle
import typing
import warnings
import weakref

import pydantic
import pytest

import wakeline


def plain(query: str, *, limit: int = 3) -> list[str]:
    """Find trains."""


async def coroutine(query: str, *, limit: int = 3) -> list[str]:
    """Find trains."""


def generator(query: str, *, limit: int = 3) -> typing.Iterator[str]:
    """Find trains."""
    yield query


async def async_generator(query: str, *, limit: int = 3) -> typing.AsyncIterator[str]:
    """Find trains."""
    yield query


@wakeline.tool
def at_module_level():
    pass


def passing_through(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)

    return wrapper


@pytest.mark.parametrize("function", [plain, coroutine, generator, async_generator])
@pytest.mark.parametrize(
    "look",
    [
        inspect.signature,
        inspect.getdoc,
        inspect.iscoroutinefunction,
        inspect.isgeneratorfunction,
        inspect.isasyncgenfunction,
        typing.get_type_hints,
        lambda function: (function.__name__, function.__qualname__, function.__module__),
        lambda function: pydantic.TypeAdapter(function).json_schema(),
    ],
)
def test_inspection_sees_the_original(function, look):
    assert look(wakeline.tool(function)) == look(function)


def test_a_decorated_function_can_be_pickled():
    assert pickle.loads(pickle.dumps(at_module_level)) is at_module_level


def test_methods_of_every_kind_work_and_hide_their_owner(store):
    class Desk:
        @wakeline.tool
        def method(self, n):
            return type(self).__name__

        @wakeline.tool
        @classmethod
        def over_class(cls, n):
            return cls.__name__

        @classmethod
        @wakeline.tool
        def under_class(cls, n):
            return cls.__name__

        @wakeline.tool
        @staticmethod
        def over_static(n):
            return "Desk"

        @staticmethod
        @wakeline.tool
        def under_static(n):
            return "Desk"

    names = ["method", "over_class", "under_class", "over_static", "under_static"]
    with wakeline.run("methods"):
        assert [getattr(Desk(), name)(1) for name in names] == ["Desk"] * 5
    assert [(step.name, step.input) for step in store.get().steps] == [(n, {"n": 1}) for n in names]


async def test_partials_builtins_and_callable_objects_can_be_tools(store):
    class Lookup:
        async def __call__(self, key):
            return key

    with wakeline.run("callables"):
        wakeline.tool(functools.partial(plain, limit=1))("a")
        wakeline.tool(max)(1, 2)
        assert await wakeline.tool(Lookup())("k") == "k"
    assert [(step.name, step.input) for step in store.get().steps] == [
        ("plain", {"query": "a"}),
        ("max", {"args": [1, 2]}),
        ("Lookup", {"key": "k"}),
    ]


@pytest.mark.parametrize("form", ["plain", "coroutine", "generator", "async generator", "block"])
async def test_an_exception_is_the_same_object_with_its_traceback(store, form):
    error = LookupError("no such train")

    def explode():
        raise error

    async def awaited():
        explode()

    def yielding():
        yield explode()

    async def yielding_async():
        yield explode()

    async def call():
        match form:
            case "plain":
                wakeline.tool(explode)()
            case "coroutine":
                await wakeline.tool(awaited)()
            case "generator":
                next(wakeline.tool(yielding)())
            case "async generator":
                await anext(wakeline.tool(yielding_async)())
            case "block":
                with wakeline.tool("block"):
                    explode()

    with pytest.raises(LookupError) as caught:
        await call()

    assert caught.value is error
    assert (caught.traceback[-1].name, error.__context__, error.__cause__) == (
        "explode",
        None,
        None,
    )
    step = store.step()
    assert (step.status, step.error["type"]) == ("error", "LookupError")
    assert step.error["message"] == "no such train"
    assert "in explode" in step.error["stack"]
    assert "_decorate.py" not in step.error["stack"]


def test_an_exception_that_cannot_be_printed_still_passes(store):
    class UnprintableError(Exception):
        def __str__(self):
            raise RuntimeError

    with pytest.raises(UnprintableError), wakeline.step("odd"):
        raise UnprintableError
    assert (store.step().status, store.step().error["type"]) == ("error", "UnprintableError")


def test_runaway_recursion_raises_its_own_error_and_leaves_no_step_open(project):
    project.python("""
        import sys, wakeline

        @wakeline.step
        def forever():
            forever()

        for limit in (60, 61):
            sys.setrecursionlimit(limit)
            try:
                forever()
            except RecursionError as error:
                assert error.__context__ is None
    """)
    for run in project.runs():
        *outer, innermost = run.steps
        assert {step.status for step in outer} == {"error"}
        # The stack may run out between beginning a step and calling its function.
        assert innermost.status in ("error", "cancelled")


async def test_a_coroutine_function_behind_another_decorator_is_awaited(store, parents):
    @wakeline.tool
    @passing_through
    async def fetch(url):
        await asyncio.sleep(0)
        wakeline.event("inside")
        return "page"

    assert await asyncio.create_task(fetch("a")) == "page"
    assert parents() == {"fetch": None, "inside": "fetch"}
    assert (store.get().steps[0].input, store.get().steps[0].output) == ({"url": "a"}, "page")


async def test_such_a_coroutine_cancelled_before_it_starts_is_cancelled_quietly(store):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        task = asyncio.create_task(wakeline.tool(passing_through(coroutine))("a"))
        task.cancel()
        await asyncio.wait([task])
        del task
        gc.collect()
    assert [warning for warning in caught if warning.category is RuntimeWarning] == []
    assert store.step().status == "cancelled"


def test_arguments_and_results_are_not_kept_alive(store):
    class Large:
        pass

    large = Large()
    reference = weakref.ref(large)
    with wakeline.run("short"):
        wakeline.tool(lambda value: value)(large)
        del large
        assert reference() is None
