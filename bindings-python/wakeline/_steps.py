"""Runs, steps, tools, events and annotations."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, TypedDict, TypeVar, overload

from ._context import Suspension, current, describe_error, fail, leave, shed_abandoned
from ._errors import UsageError
from ._native import Scope, Site

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

F = TypeVar("F", bound=Callable[..., Any])
Kind = Literal["llm", "tool", "step", "agent", "memory", "event", "http"]
Form = Literal["call", "block", "event"]
_IDS: tuple[str, ...] = ("session", "user", "request_id")


class Options(TypedDict, total=False):
    input: object
    tags: Iterable[str] | None
    metadata: Mapping[str, object] | None
    redact: Iterable[str]
    capture_input: bool
    capture_output: bool


class StepOptions(Options, total=False):
    replay: bool


class RunOptions(Options, total=False):
    session: str | None
    user: str | None
    request_id: str | None


class Block:
    """A step to be: enter it with `with` or `async with`, or decorate a function with it."""

    __slots__ = (
        "_input",
        "_kind",
        "_name",
        "_notes",
        "_open",
        "_options",
        "_replay",
        "_scope",
        "_watch",
        "output",
    )
    _is_run = False

    output: Any
    """What the block produced. Set it before the block ends."""

    def __init__(
        self,
        name: str | None,
        kind: str,
        notes: dict[str, object] | None = None,
        *,
        input: object = None,
        tags: Iterable[str] | None = None,
        metadata: Mapping[str, object] | None = None,
        redact: Iterable[str] = (),
        capture_input: bool = True,
        capture_output: bool = True,
        replay: bool = False,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise _bad_name(name)
        self._name, self._kind, self._input = name, kind, input
        self._notes = _notes(tags, metadata, notes)
        self._options = _strings(redact), (bool(capture_input), bool(capture_output))
        self._replay = bool(replay)
        self._scope: Scope | None = None
        self._watch: Suspension | None = None
        self._open: dict[Scope, Block] = {}
        self.output = None

    def __call__(self, function: F) -> F:
        from ._decorate import decorate

        _, (_, keeps_output) = self._options
        decorated: F = decorate(function, self._site, self._notes, keeps_output)
        return decorated

    def __enter__(self) -> Self:
        block, scope = self._enter()
        if scope.answer is not None:
            from ._answers import Part, act

            with self._leaving_on_error():
                act(Part(scope))
        return block

    def __exit__(self, _type: object, exception: BaseException | None, _frames: object) -> None:
        scope = current.get()
        while scope is not None and scope not in self._open:
            scope = scope.outer
        # A block inside a generator can end in a context that never saw it.
        scope, block = self._open.popitem() if scope is None else (scope, self._open.pop(scope))
        leave(scope)
        if block._watch is not None:
            block._watch.end()
        if exception is None:
            scope.end(block.output)
        else:
            fail(scope, exception, block.output)

    async def __aenter__(self) -> Self:
        block, scope = self._enter()
        if scope.answer is not None:
            from ._answers import Part, act_async

            with self._leaving_on_error():
                await act_async(Part(scope))
        return block

    async def __aexit__(self, kind: object, exception: BaseException | None, _: object) -> None:
        self.__exit__(kind, exception, None)

    def annotate(
        self,
        *,
        tags: Iterable[str] | None = None,
        metadata: Mapping[str, object] | None = None,
        error: BaseException | str | None = None,
    ) -> None:
        """Like `wakeline.annotate`, for this block even while a step inside it is current."""
        self._entered().annotate(_notes(tags, metadata), describe_error(error), False)

    def _site(self, default_name: str, parameters: Any, form: Form = "call") -> Site:
        name = default_name if self._name is None else self._name
        return Site(
            self._kind, name, self._is_run, *self._options, parameters, False, self._replay, form
        )

    @contextmanager
    def _leaving_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as exception:
            self.__exit__(None, exception, None)
            raise

    def _enter(self) -> tuple[Self, Scope]:
        frame = sys._getframe(2)
        if (watch := Suspension.of(frame)) is not None:
            shed_abandoned()
        site = self._site(frame.f_code.co_name, None, "block")
        scope = site.begin(current.get(), self._input, self._notes)
        block = self._open[scope] = self
        if len(self._open) > 1:
            # Entered inside itself or by several tasks, it needs an id and an output for each.
            from copy import copy

            block = self._open[scope] = copy(self)
        block._scope, block._watch, block.output = scope, watch, None
        if watch is not None:
            watch.watch(scope)
        current.set(scope)
        return block, scope

    def _entered(self) -> Scope:
        if self._scope is None:
            raise UsageError("this block has not begun: enter it with `with` first")
        return self._scope


class RunBlock(Block):
    """A run to be. Inside another run it is an `agent` step of that run."""

    __slots__ = ()
    _is_run = True

    @property
    def id(self) -> str:
        """The run's id, for `Store.get` and `wakeline show`."""
        return self._entered().run_id


@overload
def run(name: F, /) -> F: ...
@overload
def run(name: str | None = None, **options: Unpack[RunOptions]) -> RunBlock: ...
def run(name: Any = None, **options: Any) -> Any:
    """Record a run: `with run("support", session="s1") as r`, or as a decorator."""
    ids = {key: options.pop(key) for key in _IDS if key in options}
    return _block_or_function(RunBlock, name, "agent", ids, options)


@overload
def step(name: F, /, *, kind: Kind = "step", **options: Unpack[StepOptions]) -> F: ...
@overload
def step(
    name: str | None = None, *, kind: Kind = "step", **options: Unpack[StepOptions]
) -> Block: ...
def step(name: Any = None, *, kind: Kind = "step", **options: Any) -> Any:
    """Record a step: `@step`, `@step("plan", kind="agent")`, or `with step("plan") as s`.

    With `replay=True` a replay answers it from the recording, as it does a tool: for a clock or a
    random draw.
    """
    return _block_or_function(Block, name, kind, None, options)


@overload
def tool(name: F, /, **options: Unpack[Options]) -> F: ...
@overload
def tool(name: str | None = None, **options: Unpack[Options]) -> Block: ...
def tool(name: Any = None, **options: Any) -> Any:
    """Record a tool's calls: `@tool`, or `@tool("pay", redact=["card"])`."""
    return _block_or_function(Block, name, "tool", None, options)


def event(
    name: str,
    *,
    kind: Kind = "event",
    input: object = None,
    output: object = None,
    tags: Iterable[str] | None = None,
    metadata: Mapping[str, object] | None = None,
) -> None:
    """Record something that has just happened, as a step that takes no time."""
    if not isinstance(name, str):
        raise _bad_name(name)
    site = Site(kind, name, False, (), (True, True), form="event")
    site.begin(current.get(), input, _notes(tags, metadata)).end(output)


def annotate(
    *,
    tags: Iterable[str] | None = None,
    metadata: Mapping[str, object] | None = None,
    error: BaseException | str | None = None,
) -> None:
    """Add to the current step or run. `error` notes one that was handled, and fails nothing."""
    scope = current.get()
    if scope is not None:
        scope.annotate(_notes(tags, metadata), describe_error(error), True)


def _block_or_function(
    block: type[Block], name: Any, kind: str, ids: dict[str, object] | None, options: dict[str, Any]
) -> Any:
    if callable(name) or isinstance(name, classmethod):
        return block(None, kind, ids, **options)(name)
    return block(name, kind, ids, **options)


def _bad_name(name: object) -> UsageError:
    return UsageError(f"a name must be a string, not {type(name).__name__}")


def _notes(
    tags: Iterable[str] | None,
    metadata: Mapping[str, object] | None,
    ids: dict[str, object] | None = None,
) -> dict[str, object] | None:
    notes = ids or {}
    if tags:
        notes["tags"] = _strings(tags)
    if metadata:
        notes["metadata"] = dict(metadata) if isinstance(metadata, Mapping) else metadata
    return notes or None


def _strings(strings: Iterable[str]) -> list[str]:
    return [strings] if isinstance(strings, str) else list(strings)
