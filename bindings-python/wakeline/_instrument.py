"""Turns on recording for the whole process."""

from __future__ import annotations

from _thread import allocate_lock

_once = allocate_lock()


def instrument() -> None:
    """Record every model client and known framework in this process, whenever it was made.

    Imports none of them: each is patched when the program imports it. A second call does nothing.
    """
    if not _once.acquire(blocking=False):
        return
    from . import adapters

    adapters.install()
