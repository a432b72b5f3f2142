"""Records httpx and httpx2 clients at their transports, beneath everything that an SDK does."""

from __future__ import annotations

import functools
import sys
from collections.abc import AsyncIterator, Iterator
from types import ModuleType
from typing import Any

from . import _exchange
from ._context import fail
from ._exchange import RunOptions, sending
from ._native import Scope

PACKAGES = ("httpx2", "httpx")


def capture(client: Any, run_options: RunOptions) -> bool:
    """False if `client` is not one of httpx or httpx2."""
    for package in filter(None, map(sys.modules.get, PACKAGES)):
        if isinstance(client, package.Client | package.AsyncClient):
            wrap = functools.partial(_wrap, package, run_options)
            client._transport = wrap(client._transport)
            # With a proxy, only the mounts are used.
            client._mounts = {url: mount and wrap(mount) for url, mount in client._mounts.items()}
            return True
    return False


def _wrap(package: ModuleType, run_options: RunOptions, transport: Any) -> Any:
    if isinstance(transport, Transport):
        transport.run_options = {**transport.run_options, **run_options}
        return transport
    return Transport(transport, package, run_options)


class _Proxy:
    """Stands in for `inner`, which answers for whatever is not recorded."""

    inner: Any

    def __getattr__(self, name: str) -> Any:
        if name == "inner":
            raise AttributeError(name)
        return getattr(self.inner, name)


class Transport(_Proxy):
    def __init__(self, inner: Any, package: ModuleType, run_options: RunOptions) -> None:
        self.inner, self.run_options = inner, run_options
        self.streams = _streams(package)

    def handle_request(self, request: Any) -> Any:
        with _Call(self, request) as call:
            return call.answered(self.inner.handle_request(request), self.streams[0])

    async def handle_async_request(self, request: Any) -> Any:
        with _Call(self, request) as call:
            return call.answered(await self.inner.handle_async_request(request), self.streams[1])

    def __enter__(self) -> Transport:
        self.inner.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        self.inner.__exit__(*exception)

    async def __aenter__(self) -> Transport:
        await self.inner.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.inner.__aexit__(*exception)


class _Call:
    """One request, from when it is handed to the transport until the response's head is back."""

    __slots__ = ("request", "scope", "token")

    def __init__(self, transport: Transport, request: Any) -> None:
        url, body = str(request.url), getattr(request, "_content", None)
        self.request = request
        self.scope = _exchange.begin(
            request, request.method, url, request.headers.raw, body, transport.run_options
        )
        if self.scope is not None and body is None:
            request.stream = transport.streams[2](request.stream, self.scope)
        self.token = sending.set(url)

    def __enter__(self) -> _Call:
        return self

    def __exit__(self, _type: object, exception: BaseException | None, _frames: object) -> None:
        # The collector closes an abandoned coroutine in whichever context it happens to run.
        if not isinstance(exception, GeneratorExit):
            sending.reset(self.token)
        if self.scope is not None:
            if isinstance(self.request.stream, _Upload):
                self.request.stream = self.request.stream.inner
            if exception is not None:
                fail(self.scope, exception)

    def answered(self, response: Any, download: type) -> Any:
        if (scope := self.scope) is None:
            return response
        headers, content = response.headers.raw, getattr(response, "_content", None)
        if content is None:
            scope.respond(response.status_code, headers)
            response.stream = download(response.stream, scope)
        else:
            # A mock or a cache has read the body already, and decoded it.
            headers = [pair for pair in headers if pair[0].lower() != b"content-encoding"]
            scope.respond(response.status_code, headers)
            scope.receive(content)
            scope.end(None)
        return response


class _Stream(_Proxy):
    def __init__(self, inner: Any, scope: Scope) -> None:
        self.inner, self.scope = inner, scope


class _Download(_Stream):
    def __iter__(self) -> Iterator[bytes]:
        return _exchange.receive(self.scope, self.inner)

    def close(self) -> None:
        self.scope.stop("cancelled", None, None)
        self.inner.close()


class _AsyncDownload(_Stream):
    def __aiter__(self) -> AsyncIterator[bytes]:
        return _exchange.receive_async(self.scope, self.inner)

    async def aclose(self) -> None:
        self.scope.stop("cancelled", None, None)
        await self.inner.aclose()


class _Upload(_Stream):
    def __iter__(self) -> Iterator[bytes]:
        for chunk in self.inner:
            self.scope.sent(chunk)
            yield chunk

    async def __aiter__(self) -> AsyncIterator[bytes]:
        async for chunk in self.inner:
            self.scope.sent(chunk)
            yield chunk


@functools.cache
def _streams(package: ModuleType) -> tuple[type, type, type]:
    """The stream classes for `package`, whose clients accept only subclasses of their own."""
    plain, awaited = package.SyncByteStream, package.AsyncByteStream
    return (
        type("Download", (_Download, plain), {}),
        type("AsyncDownload", (_AsyncDownload, awaited), {}),
        type("Upload", (_Upload, plain, awaited), {}),
    )
