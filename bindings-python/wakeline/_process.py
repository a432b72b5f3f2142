"""Ties the engine to this process: its settings, its exit, and its children."""

from __future__ import annotations

import atexit
import os
import sys
from collections.abc import Mapping
from typing import Literal

from . import _native
from ._errors import UsageError


def configure(
    *,
    dir: str | os.PathLike[str] | None = None,
    key: str | None = None,
    disabled: bool | None = None,
    queue_bytes: int | None = None,
    on_full: Literal["drop", "block"] | None = None,
    http: bool | None = None,
    split: bool | float | None = None,
    providers: Mapping[str, str] | None = None,
    prices: Mapping[str, Mapping[str, float]] | None = None,
    **others: object,
) -> None:
    """Change settings. What is given here wins over the `WAKELINE_*` variables."""
    # The core would get any other object's description, and take that for the path or the key.
    if not isinstance(dir, str | os.PathLike | None):
        raise UsageError(f"dir must be a path, not {type(dir).__name__}")
    if not isinstance(key, str | None):
        raise UsageError(f"key must be a string, not {type(key).__name__}")
    settings = {
        "dir": None if dir is None else os.fspath(dir),
        "key": key,
        "disabled": disabled,
        "queue_bytes": queue_bytes,
        "on_full": on_full,
        "http": http,
        "split": split,
        "providers": providers,
        "prices": prices,
        **others,
    }
    _native.configure({name: value for name, value in settings.items() if value is not None})


def flush(timeout: float | None = 5) -> bool:
    """Wait until all that was recorded is stored; False after `timeout` seconds or on failure."""
    return _native.flush(float("inf") if timeout is None else timeout)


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
