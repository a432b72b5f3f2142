"""Wraps each kind of function so that every call is a step, and nothing else changes."""

from __future__ import annotations

import functools
import inspect
import re
import sys
from collections.abc import AsyncGenerator, Awaitable, Callable, Coroutine, Generator
from types import CoroutineType
from typing import Any, NamedTuple, cast

from ._asyncgen import first_item
from ._context import current, fail
from ._native import Scope, Site

Function = Callable[..., Any]
Parameters = tuple[list[str], str, list[str]]

# The types by which frameworks know what to pass a tool besides the model's arguments.
_INJECTED = re.compile(
    r"\b(RunContext|RunContextWrapper|ToolContext|RunnableConfig|ToolRuntime|Injected\w+"
    r"|(Async)?CallbackManagerFor\w+|(fast)?mcp\.[\w.]*Context|langgraph\.[\w.]*Runtime)\b"
)
# Text in an annotation describes the parameter, unless it names a type.
_QUOTED = re.compile(r"""(?:ForwardRef\(|<class )'([^']*)'|"[^"]*"|'[^']*'""")

_TOO_DEEP = {"type": "RecursionError", "message": "maximum recursion depth exceeded"}


class Target(NamedTuple):
    """A function, and what it takes to answer for it."""

    function: Function
    name: str
    parameters: Parameters

    def answered(self, form: str, scope: Scope, args: Any, kwargs: Any) -> Any:
        from . import _answered_calls

        return getattr(_answered_calls, form)(scope, self, (args, kwargs))


def decorate(
    function: Any, site_for: Callable[[str, Parameters], Site], notes: object, keeps_output: bool
) -> Any:
    if isinstance(function, classmethod | staticmethod):
        return type(function)(decorate(function.__func__, site_for, notes, keeps_output))
    inner = function
    while isinstance(inner, functools.partial):
        inner = inner.func
    name = getattr(inner, "__name__", type(inner).__name__)
    target = Target(function, name, parameters_of(function))
    site = site_for(name, target.parameters)
    forms = (function, type(inner).__call__)
    if any(map(inspect.isasyncgenfunction, forms)):
        wrapper = _async_generator(target, site, notes)
    elif any(map(inspect.iscoroutinefunction, forms)):
        wrapper = _coroutine(target, site, notes)
    elif any(map(inspect.isgeneratorfunction, forms)):
        wrapper = _generator(target, site, notes, keeps_output)
    else:
        wrapper = _plain(target, site, notes)
    functools.update_wrapper(wrapper, function)
    vars(wrapper)["__wakeline__"] = True  # Adapters leave such a function to record itself.
    return wrapper


def parameters_of(function: Function) -> Parameters:
    try:
        parameters = list(_signature(function).parameters.values())
    except (TypeError, ValueError):
        return [], "args", []
    positional = [p.name for p in parameters if p.kind < p.VAR_POSITIONAL]
    rest = next((p.name for p in parameters if p.kind == p.VAR_POSITIONAL), "args")
    namespace = getattr(inspect.unwrap(function), "__globals__", {})
    hidden = [p.name for p in parameters if _is_injected(p.annotation, namespace)]
    return positional, rest, hidden + [name for name in positional[:1] if name in ("self", "cls")]


def _signature(function: Function) -> inspect.Signature:
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        # Annotations are evaluated on demand, and may name what is not defined yet.
        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def _is_injected(annotation: object, namespace: dict[str, object]) -> bool:
    if isinstance(annotation, str):
        source = annotation.strip("'\"")
        text = f"{source} {namespace.get(source.partition('[')[0])!r}"
    else:
        text = repr(annotation)
    return _INJECTED.search(_QUOTED.sub(r" \1 ", text)) is not None


def _plain(target: Target, site: Site, notes: object) -> Function:
    begin, get, enter, leave = site.call, current.get, current.set, current.reset
    function = target.function

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        scope = begin(get(), args, kwargs, notes)
        token = enter(scope)
        try:
            if scope.answer is None:
                result = function(*args, **kwargs)
            else:
                result = target.answered("plain", scope, args, kwargs)
        except BaseException as exception:
            try:
                fail(scope, exception)
            except RecursionError:
                # The stack has no room for Python code, and the caller must get its own exception.
                scope.stop("error", _TOO_DEEP, None)
            raise
        finally:
            leave(token)
        # A coroutine function behind another decorator looks like a plain one.
        if type(result) is CoroutineType:
            return _follow(scope, result)
        scope.end(result)
        return result

    return wrapper


def _coroutine(target: Target, site: Site, notes: object) -> Function:
    async def wrapper(*args: Any, **kwargs: Any) -> Any:
        scope = site.call(current.get(), args, kwargs, notes)
        if scope.answer is None:
            return await _await(scope, lambda: target.function(*args, **kwargs))
        return await _await(scope, lambda: target.answered("coroutine", scope, args, kwargs))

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


def _follow(scope: Scope, coroutine: CoroutineType[Any, Any, Any]) -> Coroutine[Any, Any, Any]:
    follower = cast("CoroutineType[Any, Any, Any]", _await(scope, _Unstarted(scope, coroutine)))
    # Warnings and task listings show these.
    follower.__name__, follower.__qualname__ = coroutine.__name__, coroutine.__qualname__
    return follower


class _Unstarted:
    """Hands a coroutine to its follower, or closes it if that is cancelled before it can ask."""

    __slots__ = ("coroutine", "scope")

    def __init__(self, scope: Scope, coroutine: Coroutine[Any, Any, Any]) -> None:
        self.scope: Scope | None = scope
        self.coroutine = coroutine

    def __call__(self) -> Awaitable[Any]:
        self.scope = None
        return self.coroutine

    def __del__(self) -> None:
        if self.scope is not None:
            self.scope.stop("cancelled", None, None)
            self.coroutine.close()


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


def _generator(target: Target, site: Site, notes: object, keeps_output: bool) -> Function:
    def wrapper(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
        scope = site.call(current.get(), args, kwargs, notes)
        turn, yielded = _Turn(scope), False
        try:
            if scope.answer is None:
                generator = target.function(*args, **kwargs)
            else:
                generator = target.answered("generator", scope, args, kwargs)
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
            elif keeps_output and yielded and stop.value is not None:
                scope.annotate({"metadata": {"returned": stop.value}}, None, False)
            scope.end([] if stop.value is None else stop.value)
            return stop.value
        except BaseException as exception:
            fail(scope, exception)
            raise
        finally:
            # What was thrown in refers to this frame, and that cycle would keep the arguments.
            value = None

    return wrapper


def _async_generator(target: Target, site: Site, notes: object) -> Function:
    async def wrapper(*args: Any, **kwargs: Any) -> AsyncGenerator[Any, Any]:
        scope = site.call(current.get(), args, kwargs, notes)
        turn, value = _Turn(scope), None
        resume: Any
        try:
            if scope.answer is None:
                generator = target.function(*args, **kwargs)
            else:
                generator = target.answered("async_generator", scope, args, kwargs)
            resume = first_item(generator)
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
        finally:
            value = resume = None

    return wrapper
