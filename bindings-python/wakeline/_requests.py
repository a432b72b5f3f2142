"""Records requests at its HTTP adapter, beneath redirects, authentication and hooks."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from . import _exchange, _urllib3
from ._exchange import RunOptions, Sending
from ._imports import when_imported
from ._native import Scope

MODULE = "requests.adapters"


def capture(session: Any, run_options: RunOptions) -> bool:
    """False if `session` is not one of requests."""
    requests = sys.modules.get("requests")
    if requests is None or not isinstance(session, requests.Session):
        return False
    when_imported(MODULE, patch)
    known = [a for a in session.adapters.values() if isinstance(a, requests.adapters.HTTPAdapter)]
    for adapter in known:
        _exchange.watch(adapter, run_options)
    return bool(known)


def patch(adapters: ModuleType) -> None:
    original = adapters.HTTPAdapter.send

    @functools.wraps(original)
    def send(self: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
        if (scope := _begin(self, request)) is None:
            return original(self, request, *args, **kwargs)
        body = request.body
        if isinstance(body, Iterator) and not hasattr(body, "read"):
            request.body = _upload(scope, body)
        try:
            with Sending(scope, request.url):
                response = original(self, request, *args, **kwargs)
        finally:
            request.body = body
        scope.respond(response.status_code, response.headers.items())
        _urllib3.follow(scope, response.raw)
        return response

    adapters.HTTPAdapter.send = send


def _begin(adapter: object, request: Any) -> Scope | None:
    if not _exchange.is_watched(adapter):
        return None
    method, url, headers = str(request.method), str(request.url), request.headers.items()
    body = _exchange.body_in_memory(request.body)
    return _exchange.begin(request, method, url, headers, body, _exchange.options_of(adapter))


def _upload(scope: Scope, chunks: Iterator[object]) -> Iterator[object]:
    for chunk in chunks:
        scope.sent(_exchange.body_in_memory(chunk) or b"")
        yield chunk
