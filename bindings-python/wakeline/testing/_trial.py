"""A block under rules, and the run that it makes."""

from __future__ import annotations

import contextlib
import functools
import inspect
import json
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar, cast

from .. import _hooks, _native
from .._context import current, ending, leave
from .._errors import PolicyViolation, ReplayMiss, ReplayWarning, UsageError
from .._store import Run
from . import _keys

F = TypeVar("F", bound=Callable[..., Any])
Options = Mapping[str, object]


class Trial(Run):
    """What `with` gives. It reads as the stored run does, during the block and after it.

    `id` is None under `offline` alone, which makes no run. Once the block has ended:
    """

    served: int
    """How many steps a recording or a mock answered."""
    live: int
    """How many model calls, tools and requests really ran."""
    unused: list[str]
    """The answers that nothing asked for."""
    saved: dict[str, Any]
    """The `tokens`, `cost_usd` and `duration_ms` that the served steps took when recorded."""

    def __init__(self, prepare: Callable[[Trial], Options]) -> None:
        _hooks.install(everywhere=False)
        self._report: dict[str, Any] | None = None
        self._run: Run | None = None
        self._failures: list[BaseException] = []
        self._native: _native.Trial
        with contextlib.ExitStack() as self._undo:
            options = {name: it for name, it in prepare(self).items() if it is not None}
            self._native = _native.Trial(current.get(), options)
            self._undo = self._undo.pop_all()
        self.id = cast("str", self._native.id)
        self._undo.enter_context(_keys.lent(self._native.keys))

    def _begin(self) -> None:
        current.set(self._native.scope)
        try:
            _warn(self._native.warnings)
        except BaseException as exception:
            self._leave(exception)
            raise

    def _leave(self, exception: BaseException | None) -> None:
        __tracebackhide__ = True
        leave(self._native.scope)
        self._end(exception)

    def _end(self, exception: BaseException | None) -> None:
        """Raises what has to fail the block, whatever the agent made of it."""
        __tracebackhide__ = True
        own = self._failures[0] if self._failures else None
        with self._undo:
            report = json.loads(
                self._native.end(*ending(own or exception), vars(self).get("output"))
            )
        self._report, failure = report, report["failure"]
        if isinstance(exception, KeyboardInterrupt):
            return
        if own is not None and own is not exception:
            raise own
        if violation := report["violation"]:
            if isinstance(exception, PolicyViolation) and str(exception) == violation:
                return
            raise PolicyViolation(violation) from exception
        if failure and not (isinstance(exception, ReplayMiss) and str(exception) == failure):
            raise ReplayMiss(failure) from exception
        # After an exception, that answers are left over is no news.
        if exception is None:
            _warn(report["warnings"])

    def _surrounds_caller(self) -> bool:
        scope = current.get()
        while scope is not None and scope is not self._native.scope:
            scope = scope.outer
        return scope is not None

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in ("served", "live", "unused", "saved"):
                if self._report is None:
                    raise UsageError(f"`{name}` is known only once the block has ended")
                return self._report[name]
            # Debuggers and test runners probe for private names, which must not wait for the store.
            if name.startswith("_") and name != "_data":
                raise AttributeError(name)
            run = self._run or Run(json.loads(self._native.run()))
            # A block that joined another's run has ended before that run does.
            if self._report is not None and run.status != "running":
                self._run = run
            return getattr(run, name)

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __repr__(self) -> str:
        return f"Trial(id={self.id!r})"


def _warn(messages: list[str]) -> None:
    for message in messages:
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_globals.get("__package__") == __package__:
            frame, level = frame.f_back, level + 1
        warnings.warn(message, ReplayWarning, stacklevel=level)


class Rules:
    """Enter it with `with` or `async with`, or decorate a function with it. Each use is a trial."""

    def __init__(self, prepare: Callable[[Trial], Options]) -> None:
        self._prepare = prepare
        self._open: dict[_native.Scope, Trial] = {}

    def __enter__(self) -> Trial:
        trial = Trial(self._prepare)
        trial._begin()
        self._open[trial._native.scope] = trial
        return trial

    def __exit__(self, _type: object, exception: BaseException | None, _frames: object) -> None:
        __tracebackhide__ = True
        scope = current.get()
        while scope is not None and scope not in self._open:
            scope = scope.outer
        # A fixture can end in a context that never saw its beginning.
        (self._open.popitem()[1] if scope is None else self._open.pop(scope))._leave(exception)

    async def __aenter__(self) -> Trial:
        return self.__enter__()

    async def __aexit__(self, kind: object, exception: BaseException | None, _: object) -> None:
        __tracebackhide__ = True
        self.__exit__(kind, exception, None)

    def __call__(self, function: F) -> F:
        """A generator is under the rules from its first item to its last, as a fixture needs."""
        if isinstance(function, type) or not callable(function):
            raise UsageError(f"only a function can be decorated, not {function!r}")

        def plain(*args: Any, **kwargs: Any) -> Any:
            __tracebackhide__ = True
            with self as trial:
                trial.output = function(*args, **kwargs)
            return trial.output

        async def coroutine(*args: Any, **kwargs: Any) -> Any:
            __tracebackhide__ = True
            with self as trial:
                trial.output = await function(*args, **kwargs)
            return trial.output

        def generator(*args: Any, **kwargs: Any) -> Any:
            with self:
                return (yield from function(*args, **kwargs))

        async def async_generator(*args: Any, **kwargs: Any) -> Any:
            async with self, contextlib.aclosing(function(*args, **kwargs)) as items:
                async for item in items:
                    yield item

        forms = {
            inspect.iscoroutinefunction: coroutine,
            inspect.isgeneratorfunction: generator,
            inspect.isasyncgenfunction: async_generator,
        }
        wrapper = next((form for is_form, form in forms.items() if is_form(function)), plain)
        return cast("F", functools.wraps(function)(wrapper))
