"""Runs the user's own sampler and exporter, whose failures must not reach the agent."""

from __future__ import annotations

import contextvars
import inspect
import json
import os
import threading
from collections.abc import Mapping
from typing import Any

from . import _native

_functions: dict[str, Any] = {}


def install(functions: Mapping[str, object]) -> None:
    """False takes a function away."""
    _functions.update(functions)
    if "sampler" in functions:
        _native.set_sampler(functions["sampler"] is not False)
    if "exporter" in functions:
        _native.flush(5)
        _native.unsubscribe()
        _start_exporter()


def sample(run: str) -> bool:
    """Called by the engine. If this raises, the run is kept."""
    return bool(_functions["sampler"](json.loads(run)))


def _start_exporter() -> None:
    if (function := _functions.get("exporter", False)) is not False:
        # In a context of its own, since what it does is no part of the run that is current.
        arguments = _export, _native.Outbox(), function
        run = contextvars.Context().run
        threading.Thread(target=run, args=arguments, name="wakeline-export", daemon=True).start()


def _export(outbox: _native.Outbox, function: Any) -> None:
    while (batch := outbox.next()) is not None:
        try:
            result = function([json.loads(line) for line in batch.split("\n")[:-1]])
            if inspect.iscoroutine(result):
                import asyncio

                asyncio.run(result)
        except Exception as error:
            outbox.settle(f"{type(error).__name__}: {error}")
        else:
            outbox.settle(None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_exporter)
