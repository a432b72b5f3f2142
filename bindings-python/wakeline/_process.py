"""Ties the engine to this process: its settings, its exit, and its children."""

from __future__ import annotations

import atexit
import os
import sys
from typing import Literal

from . import _native


def configure(
    *,
    dir: str | os.PathLike[str] | None = None,
    key: str | None = None,
    disabled: bool | None = None,
    queue_bytes: int | None = None,
    on_full: Literal["drop", "block"] | None = None,
    **others: object,
) -> None:
    """Change settings. What is given here wins over the `WAKELINE_*` variables."""
    settings = {
        "dir": None if dir is None else os.fspath(dir),
        "key": key,
        "disabled": disabled,
        "queue_bytes": queue_bytes,
        "on_full": on_full,
        **others,
    }
    _native.configure({name: value for name, value in settings.items() if value is not None})


def flush(timeout: float | None = 5) -> bool:
    """Wait until all that was recorded is stored; False after `timeout` seconds or on failure."""
    return _native.flush(float("inf") if timeout is None else timeout)


def _host() -> tuple[list[str], bool]:
    """Called when the process first records, and so again in each forked child."""
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is None or multiprocessing.parent_process() is None:
        return sys.orig_argv, False
    from multiprocessing.util import Finalize

    # Such a child leaves through os._exit, which skips atexit, or else is terminated.
    Finalize(None, _native.close, exitpriority=-sys.maxsize)
    return sys.orig_argv, bool(multiprocessing.current_process().daemon)


_native.attach(_host)
atexit.register(_native.close)
