"""Replaces a framework's function with one that makes the real call inside a step."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator, Iterator, Mapping
from contextvars import ContextVar
from types import CoroutineType
from typing import Any, Literal, NamedTuple, TypeVar

from .._asyncgen import first_item
from .._context import current, describe_error, fail
from .._errors import UsageError
from .._native import Scope, Site
from .._steps import Form, Kind

Function = Callable[..., Any]
Begin = Callable[[tuple[Any, ...], dict[str, Any]], "Step | None"]
S = TypeVar("S", bound="Step")


class Outcome(NamedTuple):
    """How a step ended, where returning does not mean success or raising does not mean failure."""

    status: Literal["ok", "error", "cancelled", "paused"]
    output: object = None
    error: BaseException | str | None = None


class Call(NamedTuple):
    """The step that one call of a hooked function makes."""

    kind: Kind
    name: str
    input: object = None
    output: Callable[[Any], object] | None = None
    """From the result, or a generator's last item, to the step's output or an `Outcome`."""
    raised: Callable[[BaseException], Outcome | None] | None = None
    """Gives an `Outcome` for an exception that the framework uses to steer."""
    metadata: Mapping[str, object] | None = None
    function: object = None
    """The user's function behind a tool. If wakeline decorates it, that makes the only step."""
    result: Callable[[Any], object] | None = None
    """The reverse of `output`: from a recorded or mocked output to a skipped call's result."""
    instead: Callable[[Callable[..., Any]], Mapping[str, object]] | None = None
    """From a function that returns the output, or raises, to the arguments that make the framework
    call it in place of the user's. `result` then serves only failures that were returned."""
    edited: Callable[[Any], Mapping[str, object]] | None = None
    """From an edited input to the arguments that change. Not needed if `input` is one of them."""
    steers: bool = False
    """It only directs the framework, as a handoff does, and so runs again in a replay."""


def hook(owner: object, name: str, describe: Callable[..., Call | Step | None]) -> None:
    """Make each call of `owner.name` a step. `owner` is a class or a module.

    `describe` gets the call's arguments, and returns a `Call`, or None for no step. If it raises,
    the call goes ahead unrecorded. The function may be plain, async, a generator of either kind,
    or made with `asynccontextmanager`.
    """
    import inspect

    if not callable(getattr(owner, name, None)):
        raise UsageError(f"{getattr(owner, '__name__', owner)} has no function {name} to hook")
    declared = inspect.getattr_static(owner, name)
    is_bound_specially = isinstance(declared, classmethod | staticmethod)
    function = declared.__func__ if is_bound_specially else getattr(owner, name)
    label = getattr(function, "__qualname__", name)

    def begin(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Step | None:
        try:
            call = describe(*args, **kwargs)
            if isinstance(call, Call):
                return None if is_decorated(call.function) else Step(call)
            if call is None or isinstance(call, Step):
                return call
            raise TypeError(f"expected a Call or None, not {type(call).__name__}")
        except Exception as error:
            _report(label, error)
            return None

    if inspect.isasyncgenfunction(function):
        wrap = _async_generator
    elif inspect.iscoroutinefunction(function):
        wrap = _coroutine
    elif inspect.isgeneratorfunction(function):
        wrap = _generator
    elif getattr(function, "__code__", None) is _CONTEXT_MANAGER:
        wrap = _context_manager
    else:
        wrap = _plain
    wrapper = functools.wraps(function)(wrap(function, begin))
    setattr(owner, name, type(declared)(wrapper) if is_bound_specially else wrapper)


def is_decorated(function: object) -> bool:
    return hasattr(function, "__wakeline__")


class Step:
    """A call that has begun. It is current inside `with`, which may be entered many times.

    A built-in adapter subclasses this where several hooks each know a part of one step.
    """

    def __init__(self, call: Call) -> None:
        form: Form = "event" if call.steers else "call"
        site = Site(call.kind, call.name, False, (), (True, True), hook=True, form=form)
        notes = {"metadata": dict(call.metadata)} if call.metadata else None
        self.name, self._output, self._raised = call.name, call.output, call.raised
        self.failure: BaseException | str | None = None
        """An error that the framework turned into an ordinary result, for the model to read."""
        self._tool = call.name if call.kind == "tool" else None
        self._scope = site.begin(current.get(), call.input, notes)
        # Only an answer needs the call, which a context that outlives the step must not keep alive.
        self._unanswered = None if self._scope.answer is None else call
        self._outer = _innermost.get()
        self._inside: tuple[Scope | None, Step | None] = self._scope, None

    @classmethod
    def enclosing(cls: type[S]) -> S | None:
        """The innermost step of this class around the caller."""
        return next((step for step in _open_steps() if isinstance(step, cls)), None)

    def _performer(self, function: Function, form: str) -> Function:
        """`function`, or what acts out the gate's answer in its place."""
        if (call := self._unanswered) is None:
            return function
        from . import _answered

        self._unanswered = None
        return functools.partial(getattr(_answered, form), _answered.Hooked(self, call, function))

    def __enter__(self) -> None:
        self._outside = current.get(), _innermost.get()
        current.set(self._inside[0])
        _innermost.set(self._inside[1] or self)

    def __exit__(self, *_: object) -> None:
        # The collector closes an abandoned coroutine in whichever context it happens to run.
        if self in _open_steps():
            innermost = _innermost.get()
            self._inside = current.get(), None if innermost is self else innermost
            current.set(self._outside[0])
            _innermost.set(self._outside[1])

    def returned(self, result: Any) -> None:
        output = result if self._output is None else self._output(result)
        self.end(output if isinstance(output, Outcome) else Outcome("ok", output))

    def raised(self, exception: BaseException) -> None:
        if self._raised is not None and (outcome := self._raised(exception)) is not None:
            self.end(outcome)
        else:
            fail(self._scope, exception)

    def end(self, outcome: Outcome) -> None:
        if outcome.status == "ok" and self.failure is not None:
            outcome = Outcome("error", outcome.output, self.failure)
        # Two adapters that see one call make one step, and only the inner may know that it failed.
        if self._tool is not None and self._outer is not None and self._outer._tool == self._tool:
            self._outer.failure = outcome.error
        self._scope.stop(outcome.status, describe_error(outcome.error), outcome.output)


_innermost: ContextVar[Step | None] = ContextVar("wakeline.adapters", default=None)
_reported: set[str] = set()
# Every function that `asynccontextmanager` makes shares this code.
_CONTEXT_MANAGER = contextlib.asynccontextmanager(print).__code__  # type: ignore[arg-type]


def _open_steps() -> Iterator[Step]:
    step = _innermost.get()
    while step is not None:
        yield step
        step = step._outer


def _returned(step: Step, result: object) -> None:
    try:
        step.returned(result)
    except Exception as error:
        _report(step.name, error)
        step._scope.end(None)


def _raised(step: Step, exception: BaseException) -> None:
    try:
        step.raised(exception)
    except Exception as error:
        with contextlib.suppress(RecursionError):
            _report(step.name, error)
            fail(step._scope, exception)


def _report(what: str, error: Exception) -> None:
    if what not in _reported:
        _reported.add(what)
        with contextlib.suppress(Exception):
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            sys.stderr.write(f"wakeline: an adapter cannot record {what}: {cause}\n")


def _plain(function: Function, begin: Begin) -> Function:
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if (step := begin(args, kwargs)) is None:
            return function(*args, **kwargs)
        try:
            with step:
                result = step._performer(function, "plain")(*args, **kwargs)
        except BaseException as exception:
            _raised(step, exception)
            raise
        # A coroutine function behind a decorator looks like a plain one.
        if type(result) is CoroutineType:
            return _await(step, lambda: result)
        _returned(step, result)
        return result

    return wrapper


def _coroutine(function: Function, begin: Begin) -> Function:
    async def wrapper(*args: Any, **kwargs: Any) -> Any:
        if (step := begin(args, kwargs)) is None:
            return await function(*args, **kwargs)
        return await _await(step, lambda: step._performer(function, "coroutine")(*args, **kwargs))

    return wrapper


async def _await(step: Step, start: Callable[[], Awaitable[Any]]) -> Any:
    try:
        with step:
            result = await start()
    except BaseException as exception:
        _raised(step, exception)
        raise
    _returned(step, result)
    return result


def _generator(function: Function, begin: Begin) -> Function:
    def wrapper(*args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
        if (step := begin(args, kwargs)) is None:
            return (yield from function(*args, **kwargs))
        item = value = None
        try:
            generator = step._performer(function, "generator")(*args, **kwargs)
            resume = generator.send
            while True:
                with step:
                    item = resume(value)
                try:
                    resume, value = generator.send, (yield item)
                except BaseException as thrown:
                    resume, value = generator.throw, thrown
        except StopIteration as stop:
            _exhausted(step, item, value)
            return stop.value
        except BaseException as exception:
            _raised(step, exception)
            raise
        finally:
            # What was thrown in refers to this frame, and that cycle would keep the arguments.
            value = None

    return wrapper


def _async_generator(function: Function, begin: Begin) -> Function:
    async def wrapper(*args: Any, **kwargs: Any) -> AsyncGenerator[Any, Any]:
        step, item, value = begin(args, kwargs), None, None
        resume: Any
        try:
            perform = step._performer(function, "async_generator") if step else function
            generator = perform(*args, **kwargs)
            resume = first_item(generator)
            while True:
                with step or contextlib.nullcontext():
                    item = await resume
                try:
                    value = yield item
                    resume = generator.asend(value)
                except BaseException as thrown:
                    resume, value = generator.athrow(thrown), thrown
        except StopAsyncIteration:
            if step is not None:
                _exhausted(step, item, value)
        except BaseException as exception:
            if step is not None:
                _raised(step, exception)
            raise
        finally:
            value = resume = None

    return wrapper


def _exhausted(step: Step, last_item: object, last_sent: object) -> None:
    if isinstance(last_sent, GeneratorExit):
        _raised(step, last_sent)
    else:
        _returned(step, last_item)


def _context_manager(function: Function, begin: Begin) -> Function:
    """The step lasts as long as the block, and its result is what the block was given."""

    @contextlib.asynccontextmanager
    async def wrapper(*args: Any, **kwargs: Any) -> AsyncGenerator[Any, None]:
        step, entered = begin(args, kwargs), None
        try:
            perform = step._performer(function, "context_manager") if step else function
            with step or contextlib.nullcontext():
                async with perform(*args, **kwargs) as entered:
                    yield entered
        except BaseException as exception:
            if step is not None:
                _raised(step, exception)
            raise
        if step is not None:
            _returned(step, entered)

    return wrapper
