"""`wrap`: finds the HTTP client inside a model client, and has it recorded."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar

C = TypeVar("C")
T = TypeVar("T")
PerRequest: TypeAlias = T | Callable[[Any], T] | None


def wrap(
    client: C,
    *,
    name: PerRequest[str] = None,
    tags: PerRequest[Iterable[str]] = None,
    request_id: PerRequest[str] = None,
) -> C:
    """Record every call of an OpenAI, Anthropic, httpx or httpx2 client, and return that client.

    The options are for the run that a call gets when it is made outside any run. Each is a value,
    or a function of the HTTP request.
    """
    from . import _httpx

    given = {"name": name, "tags": _listed(tags), "request_id": request_id}
    run_options = {key: value for key, value in given.items() if value is not None}
    if not any(_httpx.capture(inner, run_options) for inner in (client, _inner(client))):
        warnings.warn(
            f"wakeline cannot record this {type(client).__name__}: it has no httpx client inside. "
            "Wrap the OpenAI, Anthropic or httpx client that it uses.",
            RuntimeWarning,
            stacklevel=2,
        )
    return client


def _listed(tags: Any) -> object:
    """An iterator of tags would be recorded as a summary, like any other."""
    if callable(tags):
        return lambda request: _listed(tags(request))
    return list(tags) if isinstance(tags, Iterable) and not isinstance(tags, str) else tags


def _inner(client: object) -> object:
    return getattr(client, "_client", None)
