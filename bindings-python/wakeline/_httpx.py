"""Records httpx and httpx2 clients at their transports, beneath everything that an SDK does."""

from __future__ import annotations

import functools
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from types import ModuleType
from typing import Any

from . import _exchange
from ._exchange import RunOptions, Sending
from ._native import Scope

PACKAGES = ("httpx2", "httpx")


def patch(package: ModuleType) -> None:
    for client_class in (package.Client, package.AsyncClient):
        client_class._transport_for_url = _recording(client_class._transport_for_url, package)


def _recording(choose: Callable[[Any, Any], Any], package: ModuleType) -> Callable[..., Any]:
    @functools.wraps(choose)
    def transport_for_url(client: Any, url: Any) -> Any:
        transport = choose(client, url)
        if isinstance(transport, Transport):
            return transport
        # A wrapped client gets here too, once the program has put its own transport around ours.
        return Transport(transport, package, _exchange.options_of(client))

    return transport_for_url


def capture(client: Any, run_options: RunOptions) -> bool:
    """False if `client` is not one of httpx or httpx2."""
    for package in filter(None, map(sys.modules.get, PACKAGES)):
        if isinstance(client, package.Client | package.AsyncClient):
            _exchange.watch(client, run_options)
            wrap = functools.partial(_wrap, package, run_options)
            client._transport = wrap(client._transport)
            # With a proxy, only the mounts are used.
            client._mounts = {url: mount and wrap(mount) for url, mount in client._mounts.items()}
            return True
    return False


def _wrap(package: ModuleType, run_options: RunOptions, transport: Any) -> Any:
    if isinstance(transport, Transport):
        transport.run_options = {**(transport.run_options or {}), **run_options}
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
    def __init__(self, inner: Any, package: ModuleType, run_options: RunOptions | None) -> None:
        self.inner, self.run_options = inner, run_options
        self.streams = _streams(package)

    def handle_request(self, request: Any) -> Any:
        if (scope := self._begin(request, url := str(request.url))) is None:
            return self.inner.handle_request(request)
        with Sending(scope, url), _Uploading(request, scope, self.streams[2]):
            return _answered(scope, self.inner.handle_request(request), self.streams[0])

    async def handle_async_request(self, request: Any) -> Any:
        if (scope := self._begin(request, url := str(request.url))) is None:
            return await self.inner.handle_async_request(request)
        with Sending(scope, url), _Uploading(request, scope, self.streams[2]):
            return _answered(scope, await self.inner.handle_async_request(request), self.streams[1])

    def _begin(self, request: Any, url: str) -> Scope | None:
        headers, body = request.headers.raw, getattr(request, "_content", None)
        return _exchange.begin(request, request.method, url, headers, body, self.run_options)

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


class _Uploading:
    """Records a streamed request's body as the transport reads it."""

    __slots__ = ("request",)

    def __init__(self, request: Any, scope: Scope, upload: type) -> None:
        self.request = request
        if getattr(request, "_content", None) is None:
            request.stream = upload(request.stream, scope)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        if isinstance(self.request.stream, _Upload):
            self.request.stream = self.request.stream.inner


def _answered(scope: Scope, response: Any, download: type) -> Any:
    headers, content = response.headers.raw, getattr(response, "_content", None)
    if content is None:
        scope.respond(response.status_code, headers)
        response.stream = download(response.stream, scope)
    else:
        # A mock or a cache has read the body already, and decoded it.
        _exchange.answer(scope, response.status_code, _exchange.decoded(headers), content)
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
