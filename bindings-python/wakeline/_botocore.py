"""Records botocore at a client's endpoint: beneath signing and retries, and apart from the
requests by which it fetches a machine's credentials."""

from __future__ import annotations

import functools
import sys
from types import ModuleType
from typing import Any

from . import _exchange, _urllib3
from ._exchange import RunOptions, Sending
from ._imports import when_imported
from ._native import Scope

MODULE = "botocore.endpoint"


def capture(endpoint: object, run_options: RunOptions) -> bool:
    """False if `endpoint` is not botocore's own. That of aiobotocore sends through aiohttp."""
    module = sys.modules.get(MODULE)
    if module is None or type(endpoint) is not module.Endpoint:
        return False
    when_imported(MODULE, patch)
    _exchange.watch(endpoint, run_options)
    return True


def patch(module: ModuleType) -> None:
    original = module.Endpoint._send

    @functools.wraps(original)
    def send(self: Any, request: Any) -> Any:
        if (scope := _begin(self, request)) is None:
            return original(self, request)
        with Sending(scope, request.url):
            response = original(self, request)
        if request.stream_output:
            scope.respond(response.status_code, response.headers.items())
            _urllib3.follow(scope, response.raw)
        else:
            # botocore has read it, and does not decompress.
            status, headers = response.status_code, response.headers.items()
            _exchange.answer(scope, status, headers, response.content)
        return response

    module.Endpoint._send = send


def _begin(endpoint: object, request: Any) -> Scope | None:
    if not _exchange.is_watched(endpoint):
        return None
    headers, body = request.headers.items(), _exchange.body_in_memory(request.body)
    run_options = _exchange.options_of(endpoint)
    return _exchange.begin(request, request.method, request.url, headers, body, run_options)
