"""The user's plug-in. Whatever goes wrong in it is a warning, and the default serves."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from .. import _native

_warned: set[str] = set()


def call(name: str, *args: object) -> Any:
    """None if there is no such function, or it fails."""
    function = getattr(_module(), name, None)
    return None if function is None else _guarded(name, lambda: function(*args))


def render(request: Any) -> dict[str, object]:
    def text(name: str, value: object) -> str | None:
        rendered = None if value is None else call(name, value)
        return None if rendered is None else _guarded(name, lambda: str(rendered))

    return {
        "state": text("render_state", request["state"]),
        "store": text("render_store", request["store"]),
        "tools": [text("render_tool", it) for it in request["tools"]],
        "replies": [text("render_reply", it) for it in request["replies"]],
    }


def command(name: str, state: object, argument: str) -> object:
    """The edit of the state that it returns, or text to show."""
    try:
        commands = getattr(_module(), "commands", {})
        if name not in commands:
            return f"there is no command {name!r}. ? lists them"
        result = commands[name](state, argument)
        return result if isinstance(result, dict) else f"{name}: {result or 'done'}"
    except Exception as error:
        return f"warning: the plug-in's command {name} raised {error!r}"


@cache
def _module() -> object:
    from .._programs.load import load

    path = os.environ.get("WAKELINE_DEBUGGER_PLUGIN")
    return _guarded("file", lambda: load(Path(path))) if path else None


def _guarded(name: str, work: Callable[[], Any]) -> Any:
    try:
        return work()
    except (Exception, SystemExit) as error:
        if name not in _warned:
            _warned.add(name)
            _native.converse({"warn": f"the plug-in's {name} raised {error!r}"})
        return None
