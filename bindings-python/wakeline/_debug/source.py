"""Lines, frames and expressions, by Python's own debugger."""

from __future__ import annotations

import bdb
import os
import reprlib
import sys
import sysconfig
import threading
from collections.abc import Callable
from functools import lru_cache
from types import FrameType, ModuleType
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_LIBRARIES = (_PACKAGE + os.sep, sysconfig.get_path("stdlib") + os.sep, "<")

_short = reprlib.Repr()
_short.maxstring = _short.maxother = 200
_short.maxlist = _short.maxtuple = _short.maxdict = _short.maxset = 20
_threads = threading.local()
# By real path. Every thread's tracer has this one.
_lines: dict[str, list[int]] = {}
_hold: Callable[[FrameType, str], object]
_real = lru_cache(4096)(os.path.realpath)


class _Tracer(bdb.Bdb):
    """It traces only the program's own code, and the files that have a breakpoint."""

    def __init__(self) -> None:
        super().__init__()
        self.reset()
        self.breaks, self.botframe = _lines, sys._getframe()

    def dispatch_call(self, frame: FrameType, arg: None) -> Any:
        return super().dispatch_call(frame, arg) if _is_shown(frame) else None

    def break_anywhere(self, frame: FrameType) -> bool:
        return _real(frame.f_code.co_filename) in _lines

    def break_here(self, frame: FrameType) -> bool:
        return frame.f_lineno in _lines.get(_real(frame.f_code.co_filename), ())

    def user_line(self, frame: FrameType) -> None:
        _hold(frame, "breakpoint" if self.break_here(frame) else "step")


def install(hold: Callable[[FrameType, str], object]) -> None:
    global _hold
    _hold = hold
    sys.breakpointhook = lambda *_, **__: hold(sys._getframe(1), "breakpoint()")

    def start_thread(*_: object) -> None:
        sys.settrace(None)
        go({"lines": dict(_lines)}, [])

    threading.settrace(start_thread)


def go(request: Any, frames: list[FrameType]) -> None:
    """Sets this thread up to stop as the request says."""
    _lines.update(request["lines"])
    for file in _lines.keys() - request["lines"].keys():
        _lines.pop(file, None)
    tracer = vars(_threads).setdefault("tracer", _Tracer())
    by, at = request.get("by"), request.get("frame", 0)
    if by is None:
        tracer.set_continue()
        if not _lines:
            return
    elif by == "call" or (at := at + (by == "return")) >= len(frames):
        tracer.set_step()
    else:
        tracer.set_next(frames[at])
    for frame in frames:
        frame.f_trace = tracer.trace_dispatch
    sys.settrace(tracer.trace_dispatch)


def stack(frame: FrameType | None, *, is_own: bool) -> list[FrameType]:
    """Innermost first, without libraries. A frame that `is_own` is in it wherever it is from."""
    frames: list[FrameType] = []
    while frame is not None:
        if _is_shown(frame) or (is_own and not frames):
            frames.append(frame)
        frame = frame.f_back
    return frames


def describe(frame: FrameType) -> dict[str, object]:
    code = frame.f_code
    return {"file": _real(code.co_filename), "line": frame.f_lineno, "name": code.co_name}


def variables(frame: FrameType | None) -> dict[str, str]:
    is_module = frame is not None and frame.f_locals is frame.f_globals
    return {
        name: _shown(value)
        for name, value in ({} if frame is None else dict(frame.f_locals)).items()
        if not name.startswith("__")
        and not (is_module and (isinstance(value, ModuleType) or callable(value)))
    }


def evaluate(expression: str, frame: FrameType | None) -> str:
    # In one namespace, so that a comprehension sees the locals too.
    names = {} if frame is None else {**frame.f_globals, **frame.f_locals}
    try:
        return f"{expression} = {repr(eval(expression, names))[:10_000]}"
    except BaseException as error:
        return f"{expression} raised {error!r}"


def _shown(value: object) -> str:
    try:
        return _short.repr(value)
    except Exception as error:
        return f"<its repr raised {type(error).__name__}>"


def _is_shown(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    is_library = file.startswith(_LIBRARIES) or "site-packages" in file or "dist-packages" in file
    return not is_library or _real(file) in _lines
