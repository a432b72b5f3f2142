"""Ties the engine to this process: its counts, its exit, and its children."""

from __future__ import annotations

import atexit
import sys

from . import _native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def flush(timeout: float | None = 5) -> bool:
    """Wait until all that was recorded is stored; False after `timeout` seconds or on failure."""
    return _native.flush(float("inf") if timeout is None else timeout)


def stats() -> dict[str, Any]:
    """How many of this process's steps are `queued`, `stored`, `dropped` and `unsampled`."""
    import json

    counts: dict[str, Any] = json.loads(_native.stats())
    return counts


def _host() -> tuple[list[str], bool]:
    """The command, and whether the process may die unannounced whenever it has no open step.

    Called when the process first records, and so again in each forked child.
    """
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is None:
        return sys.orig_argv, False
    process = multiprocessing.current_process()
    if multiprocessing.parent_process() is None:
        # A child that is still importing the main module does not know yet how it will end.
        return sys.orig_argv, getattr(process, "_inheriting", False)
    from multiprocessing.util import Finalize, is_exiting

    # Such a child leaves through os._exit, which skips atexit, or else is terminated.
    Finalize(None, _close_after_threads, exitpriority=-sys.maxsize)
    return sys.orig_argv, bool(process.daemon or is_exiting())


def _close_after_threads() -> None:
    """multiprocessing runs its finalizers first, and only then waits for the child's threads."""
    import threading

    def unfinished() -> list[threading.Thread]:
        ours = threading.main_thread(), threading.current_thread()
        return [t for t in threading.enumerate() if t.is_alive() and not (t.daemon or t in ours)]

    def close() -> None:
        while threads := unfinished():
            threads[0].join()
        _native.close()

    if unfinished():
        threading.Thread(target=close, name="wakeline-exit", daemon=False).start()
    else:
        _native.close()


_native.attach(_host)
atexit.register(_native.close)
