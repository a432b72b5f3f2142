"""Has the user's function take one turn of a scenario."""

from __future__ import annotations

import inspect
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

from .. import _native
from .._context import current, describe_error

Agent = Callable[..., Any]


def begin(agent: Agent, cue: dict[str, Any], scope: _native.Scope | None) -> Any:
    """The outcome, or a coroutine for it if the agent is async."""
    token = current.set(scope)
    try:
        arguments, named = _arguments(agent, cue)
        reply = agent(*arguments, **named)
        if inspect.isawaitable(reply) or isinstance(reply, AsyncIterator):
            return _finish(reply, scope)
        return {"reply": "".join(reply) if isinstance(reply, Iterator) else reply}
    except Exception as error:
        return {"error": describe_error(error)}
    finally:
        current.reset(token)


async def _finish(reply: Any, scope: _native.Scope | None) -> dict[str, Any]:
    token = current.set(scope)
    try:
        if isinstance(reply, AsyncIterator):
            return {"reply": "".join([part async for part in reply])}
        return {"reply": await reply}
    except Exception as error:
        return {"error": describe_error(error)}
    finally:
        current.reset(token)


def _arguments(agent: Agent, cue: dict[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    """A parameter named for a part of the cue gets that. The first otherwise gets the message."""
    names = list(inspect.signature(agent).parameters)
    return [cue.get(name, cue["message"]) for name in names[:1]], {
        name: cue[name] for name in names[1:] if name in cue
    }
