"""Records requests at its HTTP adapter, beneath redirects, authentication and hooks."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from . import _exchange, _urllib3
from ._exchange import Library, RunOptions, Sending
from ._imports import when_imported
from ._native import Scope

if TYPE_CHECKING:
    from ._answered_exchanges import Reply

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
        def forward(request: Any) -> Any:
            return original(self, request, *args, **kwargs)

        if (scope := _begin(self, request)) is None:
            return forward(request)
        body = request.body
        if isinstance(body, Iterator) and not hasattr(body, "read"):
            request.body = _upload(scope, body)
        try:
            with Sending(scope, request.url):
                if scope.answer is None:
                    response = forward(request)
                else:
                    response = _Requests(request, forward, self).act(scope)
        finally:
            request.body = body
        scope.respond(response.status_code, response.headers.items())
        _urllib3.follow(scope, response.raw)
        return response

    adapters.HTTPAdapter.send = send


def _begin(adapter: object, request: Any) -> Scope | None:
    if not _exchange.is_watched(adapter):
        return None
    body = _exchange.body_in_memory(request.body)
    if body is None and _exchange.wants_whole_body():
        body = request.body = _exchange.drained(request.body)
        request.headers.pop("transfer-encoding", None)
        # There is no file left for a redirect to rewind.
        request.headers["Content-Length"], request._body_position = str(len(body)), None
    method, url, headers = str(request.method), str(request.url), request.headers.items()
    return _exchange.begin(request, method, url, headers, body, _exchange.options_of(adapter))


class _Requests(Library):
    def __init__(self, request: Any, send: Callable[[Any], Any], adapter: Any) -> None:
        super().__init__(request, send)
        self.adapter = adapter

    def changed(self, body: bytes, url: str) -> Any:
        request = self.request.copy()
        request.body, request.url = body, url
        _exchange.resize(request.headers, body)
        return request

    def read(self, response: Any) -> Any:
        return response.status_code, _exchange.decoded(response.headers.items()), response.content

    def respond(self, reply: Reply) -> Any:
        raw = _urllib3.served(reply, self.request.method)
        return self.adapter.build_response(self.request, raw)

    def error(self, is_timeout: bool, message: str) -> Exception:
        errors = sys.modules["requests.exceptions"]
        kind = errors.ReadTimeout if is_timeout else errors.ConnectionError
        return cast("Exception", kind(message, request=self.request))


def _upload(scope: Scope, chunks: Iterator[object]) -> Iterator[object]:
    for chunk in chunks:
        scope.sent(_exchange.body_in_memory(chunk) or b"")
        yield chunk
