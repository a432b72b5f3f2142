"""Makes an undecorated function a tool for one mock, and leaves it as it is for everyone else."""

from __future__ import annotations

import contextlib
import functools
import inspect
import pkgutil
import re
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from .._errors import UsageError
from .._steps import tool

_PATH = re.compile(r"([^\W\d][\w.]*(?::[\w.]+)?)[.:](\w+)")

_lock = threading.Lock()
_patches: dict[tuple[int, str], _Patch] = {}


@contextlib.contextmanager
def as_tool(path: str, is_meant: Callable[[], bool]) -> Iterator[None]:
    """Does nothing if `path` is only a tool's name."""
    if (place := _find(path)) is None:
        yield
        return
    key = id(place[0]), place[1]
    with _lock:
        patch = _patches[key] = _patches.get(key) or _Patch(*place)
        patch.users = [user := (is_meant, tool(path)(patch.function)), *patch.users]
    try:
        yield
    finally:
        with _lock:
            patch.users = [other for other in patch.users if other is not user]
            if not patch.users:
                _patches.pop(key).undo()


def _find(path: str) -> tuple[object, str] | None:
    if not isinstance(path, str):
        raise UsageError(f"a tool's mock goes by its name or import path, not by {path!r}")
    if (parts := _PATH.fullmatch(path)) is None:
        return None
    top = re.split("[.:]", path)[0]
    try:
        owner = pkgutil.resolve_name(parts[1])
        if callable(getattr(owner, parts[2])):
            return owner, parts[2]
        why = "it is no function"
    except (ImportError, AttributeError, ValueError) as error:
        # Tools have names such as "files.read" and "calendar.create".
        if getattr(error, "name", None) == top or top in sys.stdlib_module_names:
            return None
        why = str(error)
    raise UsageError(f"cannot mock {path}: {why}. If that is a tool's name, write {path}*")


class _Patch:
    def __init__(self, owner: object, name: str) -> None:
        self.users: list[tuple[Callable[[], bool], Callable[..., Any]]] = []
        self.owner, self.name = owner, name
        self.own = getattr(owner, "__dict__", {}).get(name)
        self.function = getattr(owner, name)
        bind: Callable[[Any], Any] = lambda function: function  # noqa: E731
        if isinstance(owner, type):
            declared = inspect.getattr_static(owner, name)
            if isinstance(declared, classmethod | staticmethod):
                self.function, bind = declared.__func__, type(declared)

        def plain(*args: Any, **kwargs: Any) -> Any:
            chosen = next((it for is_meant, it in self.users if is_meant()), self.function)
            return chosen(*args, **kwargs)

        async def awaited(*args: Any, **kwargs: Any) -> Any:
            return await plain(*args, **kwargs)

        stand_in = awaited if inspect.iscoroutinefunction(self.function) else plain
        setattr(owner, name, bind(functools.wraps(self.function)(stand_in)))

    def undo(self) -> None:
        if self.own is None:
            delattr(self.owner, self.name)
        else:
            setattr(self.owner, self.name, self.own)
