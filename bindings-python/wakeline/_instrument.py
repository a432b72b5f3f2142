"""Turns on recording for the whole process."""

from __future__ import annotations

import atexit
import sys
from _thread import allocate_lock

from . import _hooks, _native
from ._context import describe_error

_once = allocate_lock()


def instrument() -> None:
    """Record every model client and known framework in this process, whenever it was made.

    The current run also follows work into threads and child processes. No library is imported for
    this: each is patched when the program imports it. A second call does nothing.
    """
    if not _once.acquire(blocking=False):
        return
    _hooks.install(everywhere=True)
    if _native.hold_stops():
        from . import _debug

        _debug.attach()
    # Handlers run last to first, so this one comes before the engine closes.
    atexit.register(_note_crash)


def _note_crash() -> None:
    error = getattr(sys, "last_exc", None) or getattr(sys, "last_value", None)
    if not isinstance(error, Exception) or hasattr(sys, "ps1"):
        return
    # pytest and debuggers leave errors there too, but those never reached the program's top.
    frames = error.__traceback__
    if frames is None or frames.tb_frame.f_globals.get("__name__") in ("__main__", "runpy"):
        _native.note_crash(describe_error(error))
