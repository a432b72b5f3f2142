"""Records botocore at a client's endpoint: beneath signing and retries, and apart from the
requests by which it fetches a machine's credentials."""

from __future__ import annotations

import functools
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from . import _exchange, _urllib3
from ._context import current
from ._exchange import Library, RunOptions, Sending
from ._imports import when_imported
from ._native import Scope, is_ruled

if TYPE_CHECKING:
    from ._answered_exchanges import Reply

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
    original, create = module.Endpoint._send, module.Endpoint.create_request

    @functools.wraps(create)
    def create_request(self: Any, params: Any, operation_model: Any = None) -> Any:
        def make(**changes: object) -> Any:
            return create(self, params | changes, operation_model)

        if not is_ruled(current.get()):
            return create(self, params, operation_model)
        errors = sys.modules["botocore.exceptions"]
        try:
            request = make()
        except (errors.NoCredentialsError, errors.NoAuthTokenError) as error:
            # A request that the gate answers needs no signature, and so no account.
            request, model = create(self, params), operation_model
            request.stream_output = model.has_streaming_output or model.has_event_stream_output
            request._wakeline_refusal = error
        # An edited request has to be signed again.
        request._wakeline_remake = make
        return request

    def forward(endpoint: Any, request: Any) -> Any:
        if (refusal := getattr(request, "_wakeline_refusal", None)) is not None:
            raise refusal
        return original(endpoint, request)

    @functools.wraps(original)
    def send(self: Any, request: Any) -> Any:
        if (scope := _begin(self, request)) is None:
            return forward(self, request)
        with Sending(scope, request.url):
            if scope.answer is None:
                response = forward(self, request)
            else:
                response = _Botocore(request, functools.partial(forward, self)).act(scope)
        if request.stream_output:
            scope.respond(response.status_code, response.headers.items())
            _urllib3.follow(scope, response.raw)
        else:
            # botocore has read it, and does not decompress.
            status, headers = response.status_code, response.headers.items()
            _exchange.answer(scope, status, headers, response.content)
        return response

    module.Endpoint._send, module.Endpoint.create_request = send, create_request


class _Botocore(Library):
    def changed(self, body: bytes, url: str) -> Any:
        return self.request._wakeline_remake(body=body, url=url)

    def read(self, response: Any) -> Any:
        return response.status_code, response.headers.items(), response.content

    def respond(self, reply: Reply) -> Any:
        raw, url = _urllib3.served(reply, self.request.method), self.request.url
        response = sys.modules["botocore.awsrequest"].AWSResponse(url, raw.status, raw.headers, raw)
        if not self.request.stream_output:
            try:
                _ = response.content
            except sys.modules["urllib3.exceptions"].ProtocolError as error:
                closed = sys.modules["botocore.exceptions"].ConnectionClosedError
                raise closed(error=error, request=self.request, endpoint_url=url) from error
        return response

    def error(self, is_timeout: bool, message: str) -> Exception:
        errors = sys.modules["botocore.exceptions"]
        kind = errors.ReadTimeoutError if is_timeout else errors.EndpointConnectionError
        return cast("Exception", kind(endpoint_url=self.request.url, error=message))


def _begin(endpoint: object, request: Any) -> Scope | None:
    if not _exchange.is_watched(endpoint):
        return None
    headers, body = request.headers.items(), _exchange.body_in_memory(request.body)
    if body is None and hasattr(request.body, "seek") and _exchange.wants_whole_body():
        # The body stays a file, which botocore may frame, and rewinds for a retry.
        body = _read_ahead(request.body)
    run_options = _exchange.options_of(endpoint)
    return _exchange.begin(request, request.method, request.url, headers, body, run_options)


def _read_ahead(file: Any) -> bytes | None:
    try:
        start = file.tell()
        file.seek(start)
    except (AttributeError, OSError):
        return None
    body = _exchange.drained(file)
    file.seek(start)
    return body
