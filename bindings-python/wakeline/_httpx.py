"""Records httpx and httpx2 clients at their transports, beneath everything that an SDK does."""

from __future__ import annotations

import contextlib
import functools
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from . import _exchange
from ._exchange import Library, RunOptions, Sending
from ._native import Scope

if TYPE_CHECKING:
    from ._answered_exchanges import Reply

PACKAGES = ("httpx2", "httpx")

_CUT = "peer closed connection without sending complete message body (incomplete chunked read)"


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
        self.package, self.streams = package.__name__, _streams(package)

    def handle_request(self, request: Any) -> Any:
        if not hasattr(request, "_content") and _exchange.wants_whole_body():
            request.read()
        if (scope := self._begin(request, url := str(request.url))) is None:
            return self.inner.handle_request(request)
        with Sending(scope, url), _Uploading(request, scope, self.streams[2]):
            if scope.answer is None:
                response = self.inner.handle_request(request)
            else:
                response = _Httpx(request, self.inner.handle_request, self.package).act(scope)
            return _followed(scope, response, self.streams[0])

    async def handle_async_request(self, request: Any) -> Any:
        if not hasattr(request, "_content") and _exchange.wants_whole_body():
            await request.aread()
        if (scope := self._begin(request, url := str(request.url))) is None:
            return await self.inner.handle_async_request(request)
        with Sending(scope, url), _Uploading(request, scope, self.streams[2]):
            send = self.inner.handle_async_request
            if scope.answer is None:
                response = await send(request)
            else:
                response = await _AsyncHttpx(request, send, self.package).act(scope)
            return _followed(scope, response, self.streams[1])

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


class _Httpx(Library):
    def __init__(self, request: Any, send: Callable[[Any], Any], package: str) -> None:
        super().__init__(request, send)
        self.package = sys.modules[package]

    def changed(self, body: bytes, url: str) -> Any:
        old, headers = self.request, self.request.headers.copy()
        _exchange.resize(headers, body)
        options = {"headers": headers, "content": body, "extensions": old.extensions}
        return self.package.Request(old.method, url, **options)

    def read(self, response: Any) -> Any:
        with contextlib.closing(response):
            return response.status_code, _exchange.decoded(response.headers.raw), response.read()

    def respond(self, reply: Reply) -> Any:
        cut = self.package.RemoteProtocolError(_CUT) if reply.is_cut else None
        stream = _streams(self.package)[3](reply.chunks, cut)
        return self.package.Response(reply.status, headers=reply.headers, stream=stream)

    def error(self, is_timeout: bool, message: str) -> Exception:
        kind = self.package.ReadTimeout if is_timeout else self.package.ConnectError
        return cast("Exception", kind(message, request=self.request))


class _AsyncHttpx(_Httpx):
    is_async = True

    async def read(self, response: Any) -> Any:
        async with contextlib.aclosing(response):
            body = await response.aread()
        return response.status_code, _exchange.decoded(response.headers.raw), body


class _Served:
    """The body of a response that the gate gave. Like a real one, it can be read only once."""

    def __init__(self, chunks: list[tuple[float, bytes]], cut: Exception | None) -> None:
        self.chunks, self.cut = iter(chunks), cut

    def __iter__(self) -> Iterator[bytes]:
        for seconds, chunk in self.chunks:
            if seconds:
                time.sleep(seconds)
            yield chunk
        if self.cut is not None:
            raise self.cut

    async def __aiter__(self) -> AsyncIterator[bytes]:
        from ._answers import sleep

        for seconds, chunk in self.chunks:
            if seconds:
                await sleep(seconds)
            yield chunk
        if self.cut is not None:
            raise self.cut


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


def _followed(scope: Scope, response: Any, download: type) -> Any:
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
def _streams(package: ModuleType) -> tuple[type, type, type, type]:
    """The stream classes for `package`, whose clients accept only subclasses of their own."""
    plain, awaited = package.SyncByteStream, package.AsyncByteStream
    return (
        type("Download", (_Download, plain), {}),
        type("AsyncDownload", (_AsyncDownload, awaited), {}),
        type("Upload", (_Upload, plain, awaited), {}),
        type("Served", (_Served, plain, awaited), {}),
    )
