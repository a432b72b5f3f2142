"""Lends placeholders for the API keys that SDKs insist on, while no call can go live."""

from __future__ import annotations

import contextlib
import os
import threading
from collections import Counter
from collections.abc import Iterator

_lock = threading.Lock()
_borrowers: Counter[str] = Counter()


@contextlib.contextmanager
def lent(keys: list[tuple[str, str]]) -> Iterator[None]:
    with _lock:
        ours = {name: key for name, key in keys if _borrowers[name] or name not in os.environ}
        _borrowers.update(ours.keys())
        for name, key in ours.items():
            os.environ.setdefault(name, key)
    try:
        yield
    finally:
        with _lock:
            _borrowers.subtract(ours.keys())
            for name, key in ours.items():
                if not _borrowers[name] and os.environ.get(name) == key:
                    del os.environ[name]
