"""Carries the current run into other threads, which Python starts with an empty context."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

from . import _hooks
from ._context import active, current
from ._native import Scope

F = TypeVar("F", bound=Callable[..., Any])

# The threads that run these packages' own code serve whoever comes next, not who started them.
_POOLS = ("concurrent.futures.", "multiprocessing.", "anyio.", "trio.")
_POOL_METHODS = (
    "apply_async",
    "imap",
    "imap_unordered",
    "map",
    "map_async",
    "starmap",
    "starmap_async",
)


def carry(function: F) -> F:
    """`function`, made to record under the run or step that is current now, wherever it is called.

        pool.map(wakeline.carry(search), queries)

    It can be called many times, and from many threads at once. Other context variables stay behind.
    """
    import inspect

    under = _awaited_under if inspect.iscoroutinefunction(function) else _under
    return cast("F", functools.wraps(function)(under(active(), function)))


def _under(scope: Scope | None, function: Callable[..., Any]) -> Callable[..., Any]:
    def carried(*args: Any, **kwargs: Any) -> Any:
        token = current.set(scope)
        try:
            return function(*args, **kwargs)
        finally:
            current.reset(token)

    return carried


def _awaited_under(scope: Scope | None, function: Callable[..., Any]) -> Callable[..., Any]:
    async def carried(*args: Any, **kwargs: Any) -> Any:
        outer = current.get()
        current.set(scope)
        try:
            return await function(*args, **kwargs)
        finally:
            # The collector closes an abandoned coroutine in whichever context it happens to run.
            if current.get() is scope:
                current.set(outer)

    return carried


def _carried(function: Callable[..., Any]) -> Callable[..., Any]:
    scope = active() if _hooks.are_wanted() else None
    return function if scope is None else _under(scope, function)


def patch_threading(threading: ModuleType) -> None:
    original = threading.Thread.start

    @functools.wraps(original)
    def start(self: Any) -> Any:
        if current.get() is None or not _hooks.are_wanted():
            return original(self)
        self.run = run = _Run(self, None if _is_pooled(self) else active())
        try:
            return original(self)
        except RuntimeError:
            run.step_aside()
            raise

    threading.Thread.start = start


class _Run:
    """Stands in for a thread's `run` until that is called, so that no cycle keeps the thread."""

    def __init__(self, thread: Any, scope: Scope | None) -> None:
        self.thread, self.own = thread, vars(thread).get("run")
        self.run = _under(scope, thread.run)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        self.step_aside()
        return self.run(*args, **kwargs)

    def step_aside(self) -> None:
        if vars(self.thread).get("run") is self:
            del self.thread.run
            if self.own is not None:
                self.thread.run = self.own


def _is_pooled(thread: object) -> bool:
    code = getattr(thread, "_target", None) or type(thread)
    return str(getattr(code, "__module__", "")).startswith(_POOLS)


def patch_executor(module: ModuleType) -> None:
    original = module.ThreadPoolExecutor.submit

    @functools.wraps(original)
    def submit(self: Any, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        # This subclass pickles its work for another interpreter.
        if not any(base.__name__ == "InterpreterPoolExecutor" for base in type(self).__mro__):
            function = _carried(function)
        return original(self, function, *args, **kwargs)

    module.ThreadPoolExecutor.submit = submit


def patch_pool(module: ModuleType) -> None:
    for name in _POOL_METHODS:
        setattr(module.ThreadPool, name, _carrying(getattr(module.ThreadPool, name)))


def _carrying(original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def method(self: Any, func: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        return original(self, _carried(func), *args, **kwargs)

    return method
