"""Which run or step is current, and how one ends in an exception."""

from __future__ import annotations

import sys
from _thread import get_ident
from contextvars import ContextVar
from types import FrameType
from typing import Literal
from weakref import WeakValueDictionary

from ._native import Scope

current: ContextVar[Scope | None] = ContextVar("wakeline", default=None)

_GENERATOR_FLAGS = 0x20 | 0x200  # inspect.CO_GENERATOR | inspect.CO_ASYNC_GENERATOR
# These resume a generator whose yield stands for their own body, which belongs inside its block.
_SURROUNDING = ("contextlib", "_pytest", "pytest", "pluggy")
_CANCELLATIONS = ("CancelledError", "Cancelled", "GeneratorExit", "KeyboardInterrupt")


def fail(scope: Scope, exception: BaseException, output: object = None) -> None:
    """End `scope` as `exception` ends it."""
    scope.stop(*ending(exception), output)


def ending(exception: BaseException | None) -> tuple[Literal["ok", "error", "cancelled"], object]:
    """The status and the error of what ends in `exception`."""
    if exception is None or (isinstance(exception, SystemExit) and not exception.code):
        return "ok", None
    if type(exception).__name__ in _CANCELLATIONS:
        return "cancelled", None
    return "error", describe_error(exception)


def describe_error(error: object) -> dict[str, str | None] | None:
    if error is None:
        return None
    kind = type(error).__name__ if isinstance(error, BaseException) else "Error"
    message, stack = "<unprintable>", None
    try:
        message = str(error)
        if isinstance(error, BaseException):
            import traceback

            frames = error.__traceback__
            while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
                frames = frames.tb_next
            stack = "".join(traceback.format_exception(type(error), error, frames))
    except Exception:
        pass  # What is known so far has to do.
    return {"type": kind, "message": message, "stack": stack}


def leave(scope: Scope) -> None:
    """Make current what was so before `scope`, unless this context has moved on from it.

    A block inside a generator can end in another task, or long after its consumer left it.
    """
    inner = current.get()
    while inner is not None and inner is not scope:
        inner = inner.outer
    if inner is not None:
        current.set(scope.outer)


class Suspension:
    """Tells whether the asker is a consumer of the generator in which a block is open.

    Python gives a generator no context of its own, so a block that spans a yield stays current.
    A task that the consumer starts cannot be told from one that the generator starts, and counts
    as the generator's. Decorating the generator has no such limit.
    """

    __slots__ = ("__weakref__", "consumers", "frame", "is_left_behind", "opener")

    def __init__(self, frame: FrameType) -> None:
        self.frame: FrameType | None = frame
        self.opener = _task_or_thread()
        self.consumers = {self.opener}
        self.is_left_behind = False

    @classmethod
    def of(cls, frame: FrameType) -> Suspension | None:
        if not frame.f_code.co_flags & _GENERATOR_FLAGS or frame.f_back is None:
            return None
        driver = frame.f_back.f_globals.get("__name__", "")
        return None if driver.startswith(_SURROUNDING) else cls(frame)

    def watch(self, scope: Scope) -> None:
        scope.watch(self)
        _suspensions[id(scope)] = self

    def end(self) -> None:
        # Only the opener can take the block out of its own context, which its tasks inherit.
        self.frame, self.is_left_behind = None, self.opener != _task_or_thread()

    def __call__(self) -> bool:
        frame, asker = self.frame, _task_or_thread()
        if frame is None or frame.f_back is None:
            return self.is_left_behind or asker in self.consumers
        if asker not in self.consumers and _is_calling(frame):
            self.consumers.add(asker)
        return False


# By the id of the scope, which owns its entry.
_suspensions: WeakValueDictionary[int, Suspension] = WeakValueDictionary()


def shed_abandoned() -> None:
    """Leave the blocks of generators that were finished elsewhere, or they would pile up."""
    scope, has_ended = current.get(), False
    while scope is not None and (suspension := _suspensions.get(id(scope))) and suspension():
        scope, has_ended = scope.outer, has_ended or suspension.frame is None
    if has_ended:
        current.set(scope)


def active() -> Scope | None:
    """The parent that a step would get here, which another thread could not work out."""
    scope = current.get()
    while scope is not None and (suspension := _suspensions.get(id(scope))) and suspension():
        scope = scope.outer
    return scope


def _is_calling(frame: FrameType) -> bool:
    caller: FrameType | None = sys._getframe()
    while caller is not None and caller is not frame:
        caller = caller.f_back
    return caller is frame


def _task_or_thread() -> int:
    asyncio = sys.modules.get("asyncio")
    if asyncio is not None and asyncio._get_running_loop() is not None:
        return id(asyncio.current_task())
    return get_ident()
