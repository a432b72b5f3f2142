"""Tells a child process which step started it, so that its own steps go under that one."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from . import _hooks, _native
from ._context import current

_ENV = 10  # The position of `env` among the arguments of Popen.


def patch(subprocess: ModuleType) -> None:
    original = subprocess.Popen.__init__

    @functools.wraps(original)
    def init(self: Any, *args: Any, **kwargs: Any) -> None:
        if _hooks.are_wanted() and (added := _native.child_environment(current.get())):
            if len(args) > _ENV:
                args = (*args[:_ENV], _extended(args[_ENV], added), *args[_ENV + 1 :])
            else:
                kwargs["env"] = _extended(kwargs.get("env"), added)
        original(self, *args, **kwargs)

    subprocess.Popen.__init__ = init


def _extended(given: Mapping[Any, Any] | None, added: dict[str, str]) -> object:
    """A copy with `added`, which replaces what was inherited but not what the caller chose."""
    if given is None:
        return {**os.environ, **added}
    try:
        variables = {os.fsdecode(name): os.fsdecode(value) for name, value in given.items()}
    except (AttributeError, TypeError):
        return given  # For Popen to refuse in its own words.
    inherited = {n: v for n, v in added.items() if variables.get(n) in (None, os.environ.get(n))}
    return variables | inherited
