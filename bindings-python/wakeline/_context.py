"""Which run or step is current, and how one ends in an exception."""

from __future__ import annotations

import sys
from _thread import get_ident
from contextvars import ContextVar
from types import FrameType

from ._native import Scope

current: ContextVar[Scope | None] = ContextVar("wakeline", default=None)

_GENERATOR_FLAGS = 0x20 | 0x200  # inspect.CO_GENERATOR | inspect.CO_ASYNC_GENERATOR
# These resume a generator whose yield stands for their own body, which belongs inside its block.
_SURROUNDING = ("contextlib", "_pytest", "pytest", "pluggy")
_CANCELLATIONS = ("CancelledError", "Cancelled", "GeneratorExit", "KeyboardInterrupt")


def fail(scope: Scope, exception: BaseException, output: object = None) -> None:
    """End `scope` as `exception` ends it."""
    if isinstance(exception, SystemExit) and not exception.code:
        scope.end(output)
    elif type(exception).__name__ in _CANCELLATIONS:
        scope.stop("cancelled", None, output)
    else:
        scope.stop("error", describe_error(exception), output)


def describe_error(error: object) -> dict[str, str | None] | None:
    if error is None:
        return None
    try:
        if not isinstance(error, BaseException):
            return {"type": "Error", "message": str(error)}
        import traceback

        frames = error.__traceback__
        while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
            frames = frames.tb_next
        stack = "".join(traceback.format_exception(type(error), error, frames))
        return {"type": type(error).__name__, "message": str(error), "stack": stack}
    except Exception:
        return {"type": type(error).__name__, "message": "<unprintable>"}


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
    """Tells whether the asker is the consumer of the generator in which a block is open.

    Python gives a generator no context of its own, so a block that spans a yield stays current.
    """

    __slots__ = ("consumer", "frame")

    def __init__(self, frame: FrameType) -> None:
        self.frame: FrameType | None = frame
        self.consumer = _task_or_thread()

    @classmethod
    def of(cls, frame: FrameType) -> Suspension | None:
        if not frame.f_code.co_flags & _GENERATOR_FLAGS or frame.f_back is None:
            return None
        driver = frame.f_back.f_globals.get("__name__", "")
        return None if driver.startswith(_SURROUNDING) else cls(frame)

    def __call__(self) -> bool:
        is_running = self.frame is not None and self.frame.f_back is not None
        return not is_running and self.consumer == _task_or_thread()


def _task_or_thread() -> int:
    asyncio = sys.modules.get("asyncio")
    if asyncio is not None and asyncio._get_running_loop() is not None:
        return id(asyncio.current_task())
    return get_ident()
