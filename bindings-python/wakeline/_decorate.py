"""Wraps each kind of function so that every call is a step, and nothing else changes."""

from __future__ import annotations

import functools
import inspect
import re
import sys
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator
from types import CoroutineType
from typing import Any

from ._context import current, fail
from ._native import Scope, Site

Function = Callable[..., Any]
Parameters = tuple[list[str], str, list[str]]

# The types by which frameworks know what to pass a tool besides the model's arguments.
_INJECTED = re.compile(
    r"\b(RunContext|RunContextWrapper|ToolContext|RunnableConfig|ToolRuntime|Injected\w+"
    r"|(Async)?CallbackManagerFor\w+|(fast)?mcp\.[\w.]*Context|langgraph\.[\w.]*Runtime)\b"
)


def decorate(function: Any, site_for: Callable[[str, Parameters], Site], notes: object) -> Any:
    if isinstance(function, classmethod | staticmethod):
        return type(function)(decorate(function.__func__, site_for, notes))
    inner = function
    while isinstance(inner, functools.partial):
        inner = inner.func
    site = site_for(getattr(inner, "__name__", type(inner).__name__), _parameters(function))
    forms = (function, type(inner).__call__)
    if any(map(inspect.isasyncgenfunction, forms)):
        wrap = _async_generator
    elif any(map(inspect.iscoroutinefunction, forms)):
        wrap = _coroutine
    elif any(map(inspect.isgeneratorfunction, forms)):
        wrap = _generator
    else:
        wrap = _plain
    return functools.wraps(function)(wrap(function, site, notes))


def _parameters(function: Function) -> Parameters:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return [], "args", []
    positional = [p.name for p in parameters if p.kind < p.VAR_POSITIONAL]
    rest = next((p.name for p in parameters if p.kind == p.VAR_POSITIONAL), "args")
    namespace = getattr(inspect.unwrap(function), "__globals__", {})
    hidden = [p.name for p in parameters if _is_injected(p.annotation, namespace)]
    return positional, rest, hidden + [name for name in positional[:1] if name in ("self", "cls")]


def _is_injected(annotation: object, namespace: dict[str, object]) -> bool:
    if isinstance(annotation, str):
        annotation = (annotation, namespace.get(annotation.partition("[")[0]))
    return _INJECTED.search(repr(annotation)) is not None


def _plain(function: Function, site: Site, notes: object) -> Function:
    begin, get, enter, leave = site.call, current.get, current.set, current.reset

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        scope = begin(get(), args, kwargs, notes)
        token = enter(scope)
        try:
            result = function(*args, **kwargs)
        except BaseException as exception:
            fail(scope, exception)
            raise
        finally:
            leave(token)
        # A coroutine function behind another decorator looks like a plain one.
        if type(result) is CoroutineType:
            return _await(scope, lambda: result)
        scope.end(result)
        return result

    return wrapper


def _coroutine(function: Function, site: Site, notes: object) -> Function:
    async def wrapper(*args: Any, **kwargs: Any) -> Any:
        scope = site.call(current.get(), args, kwargs, notes)
        return await _await(scope, lambda: function(*args, **kwargs))

    return wrapper


async def _await(scope: Scope, start: Callable[[], Awaitable[Any]]) -> Any:
    outer = current.get()
    current.set(scope)
    try:
        result = await start()
    except GeneratorExit as exception:
        # The collector closes an abandoned coroutine in whichever context it happens to run.
        fail(scope, exception)
        raise
    except BaseException as exception:
        current.set(outer)
        fail(scope, exception)
        raise
    current.set(outer)
    scope.end(result)
    return result


class _Turn:
    """Makes a generator's own scope current only while it runs, whoever resumes it."""

    __slots__ = ("inside", "outside")

    def __init__(self, scope: Scope) -> None:
        self.inside: Scope | None = scope

    def __enter__(self) -> None:
        self.outside = current.get()
        current.set(self.inside)

    def __exit__(self, *_: object) -> None:
        self.inside = current.get()
        current.set(self.outside)


def _generator(function: Function, site: Site, notes: object) -> Function:
    def wrapper(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
        scope = site.call(current.get(), args, kwargs, notes)
        turn, yielded = _Turn(scope), False
        try:
            generator = function(*args, **kwargs)
            resume, value = generator.send, None
            while True:
                with turn:
                    item = resume(value)
                scope.item(item)
                yielded = True
                try:
                    resume, value = generator.send, (yield item)
                except BaseException as thrown:
                    resume, value = generator.throw, thrown
        except StopIteration as stop:
            if isinstance(value, GeneratorExit):
                fail(scope, value)
            elif yielded and stop.value is not None:
                scope.annotate({"metadata": {"returned": stop.value}}, None, False)
            scope.end([] if stop.value is None else stop.value)
            return stop.value
        except BaseException as exception:
            fail(scope, exception)
            raise

    return wrapper


def _async_generator(function: Function, site: Site, notes: object) -> Function:
    async def wrapper(*args: Any, **kwargs: Any) -> AsyncGenerator[Any, Any]:
        scope = site.call(current.get(), args, kwargs, notes)
        turn, value = _Turn(scope), None
        try:
            generator = function(*args, **kwargs)
            resume = _first_send(generator)
            while True:
                with turn:
                    item = await resume
                scope.item(item)
                try:
                    value = yield item
                    resume = generator.asend(value)
                except BaseException as thrown:
                    resume, value = generator.athrow(thrown), thrown
        except StopAsyncIteration:
            if isinstance(value, GeneratorExit):
                fail(scope, value)
            scope.end([])
        except BaseException as exception:
            fail(scope, exception)
            raise

    return wrapper


def _first_send(generator: AsyncGenerator[Any, Any]) -> Awaitable[Any]:
    """Start `generator` unseen by the event loop, which would close it beside its wrapper."""
    hooks = sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(None, lambda _: None)
    try:
        return generator.asend(None)
    finally:
        sys.set_asyncgen_hooks(*hooks)
