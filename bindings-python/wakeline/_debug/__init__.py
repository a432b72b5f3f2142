"""Holds this process's stops for `wakeline debug`, and answers its requests there."""

from __future__ import annotations

import json
import sys
import threading
from collections.abc import Mapping
from types import FrameType
from typing import Any

from .. import _native
from . import plugin, source

# One thread is on the screen at a time.
_turn = threading.Lock()
_holder: int | None = None


def attach() -> None:
    source.install(lambda frame, why: hold({"why": why}, frame))
    source.go(_converse({"attach": {}}), [])


def hold_step(stop: int) -> None:
    hold({"stop": stop}, sys._getframe())


def hold(stop: Mapping[str, object], frame: FrameType | None) -> Any:
    """Returns the request with which the debugger lets it go."""
    global _holder
    # An expression that the user has evaluated may call a tool.
    if _holder == threading.get_ident():
        return {}
    with _turn:
        _holder = threading.get_ident()
        try:
            frames = source.stack(frame, is_own="why" in stop)
            request = _converse({"hold": {**stop, "frames": [*map(source.describe, frames)]}})
            while request["do"] != "go":
                reply = {"stop": request["stop"], "to": request["do"]}
                request = _converse({"reply": {**reply, "answer": _answer(request, frames)}})
        finally:
            _holder = None
    source.go(request, frames)
    return request


def warn(text: str) -> None:
    _converse({"warn": text})


def _answer(request: Any, frames: list[FrameType]) -> object:
    """Text is shown to the user."""
    frame = frames[request.get("frame", 0)] if frames else None
    if request["do"] == "locals":
        return source.variables(frame)
    if request["do"] == "evaluate":
        return source.evaluate(request["expression"], frame)
    if request["do"] == "render":
        return plugin.render(request)
    return plugin.command(request["name"], request["state"], request["argument"])


def _converse(said: object) -> Any:
    return json.loads(_native.converse(said))
