"""Records aiohttp as a session's innermost middleware, which sees each attempt and redirect."""

from __future__ import annotations

import functools
import sys
from collections.abc import Awaitable, Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from . import _exchange
from ._context import fail
from ._exchange import Library, RunOptions, Sending
from ._imports import when_imported
from ._native import Scope

if TYPE_CHECKING:
    from ._answered_exchanges import Reply

MODULE = "aiohttp.client"

_DECOMPRESSED = ("gzip", "deflate", "br", "zstd")


def capture(session: object, run_options: RunOptions) -> bool:
    """False if `session` is not one of aiohttp."""
    module = sys.modules.get(MODULE)
    if module is None or not isinstance(session, module.ClientSession):
        return False
    when_imported(MODULE, patch)
    _exchange.watch(session, run_options)
    return True


def patch(client: ModuleType) -> None:
    if "aiohttp.client_middlewares" not in sys.modules:
        raise RuntimeError("it takes aiohttp 3.12 or later")
    original = client.ClientSession._request

    @functools.wraps(original)
    async def request(self: Any, *args: Any, **kwargs: Any) -> Any:
        if not _exchange.is_watched(self):
            return await original(self, *args, **kwargs)

        def setting(name: str) -> Any:
            return getattr(self, f"_{name}") if kwargs.get(name) is None else kwargs[name]

        recorder = _Middleware(_exchange.options_of(self), setting("auto_decompress"))
        kwargs["middlewares"] = (*(setting("middlewares") or ()), recorder)
        try:
            return await original(self, *args, **kwargs)
        except BaseException as exception:
            # A timeout reaches a middleware as a cancellation, and shows what it is only here.
            if recorder.unanswered is not None:
                fail(recorder.unanswered, exception)
            raise

    client.ClientSession._request = request


class _Middleware:
    def __init__(self, run_options: RunOptions | None, decompresses: bool) -> None:
        self.run_options, self.decompresses = run_options, decompresses
        self.unanswered: Scope | None = None

    async def __call__(self, request: Any, send: Callable[[Any], Awaitable[Any]]) -> Any:
        body = _exchange.body_in_memory(getattr(request.body, "_value", request.body))
        if body is None and _exchange.wants_whole_body():
            await request.update_body(body := await request.body.as_bytes())
        url, headers = str(request.url), request.headers.items()
        scope = _exchange.begin(request, request.method, url, headers, body, self.run_options)
        if scope is None:
            return await send(request)
        self.unanswered = scope
        if body is None:
            write = request.write_bytes
            request.write_bytes = lambda writer, *rest: write(_Upload(writer, scope), *rest)
        try:
            with Sending(None, url):
                if scope.answer is None:
                    response = await send(request)
                else:
                    response = await _Aiohttp(request, send).act(scope)
        except Exception as exception:
            fail(scope, exception)
            raise
        finally:
            vars(request).pop("write_bytes", None)
        self.unanswered = None
        encoding = response.headers.get("content-encoding", "").lower()
        headers = response.raw_headers
        if self.decompresses and encoding in _DECOMPRESSED:
            headers = _exchange.decoded(headers)
        scope.respond(response.status, headers)
        _follow(scope, response.content)
        return response


class _Aiohttp(Library):
    is_async = True

    async def changed(self, body: bytes, url: str) -> Any:
        await self.request.update_body(body)
        self.request.url = type(self.request.url)(url, encoded=True)
        return self.request

    async def read(self, response: Any) -> Any:
        return response.status, _exchange.decoded(response.raw_headers), await response.read()

    def respond(self, reply: Reply) -> Any:
        from ._aiohttp_server import serve

        return serve(self.request, reply)

    def error(self, is_timeout: bool, message: str) -> Exception:
        errors = sys.modules["aiohttp.client_exceptions"]
        kind = errors.SocketTimeoutError if is_timeout else errors.ClientConnectionError
        return cast("Exception", kind(message))


class _Upload:
    """Stands in for the writer of a request whose body is streamed."""

    def __init__(self, writer: Any, scope: Scope) -> None:
        self._writer, self._scope = writer, scope

    def __getattr__(self, name: str) -> Any:
        return getattr(self._writer, name)

    async def write(self, chunk: bytes, **options: Any) -> None:
        self._scope.sent(chunk)
        await self._writer.write(chunk, **options)


def _follow(scope: Scope, reader: Any) -> None:
    """Record the body as the connection feeds it to `reader`, whichever way that is read."""
    for chunk in getattr(reader, "_buffer", ()):
        scope.receive(chunk)
    if (exception := reader.exception()) is not None:
        fail(scope, exception)
    elif reader.is_eof():
        scope.end(None)
    else:
        reader.on_eof(_End(scope))
        reader.__class__ = _recorded(reader.__class__)


class _End:
    """A reader takes no new attributes, so this callback is also where its scope is kept."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def __call__(self) -> None:
        self.scope.end(None)


def _scopes(reader: Any) -> list[Scope]:
    return [end.scope for end in reader._eof_callbacks if isinstance(end, _End)]


@functools.cache
def _recorded(base: Any) -> type:
    class Recorded(base):  # type: ignore[misc]
        __slots__ = ()

        def feed_data(self, data: bytes, *rest: Any) -> Any:
            for scope in _scopes(self):
                scope.receive(data)
            return super().feed_data(data, *rest)

        def set_exception(self, exception: BaseException, *rest: Any, **options: Any) -> None:
            # Closing a response sets this very class; a connection's failures are others.
            is_closed = type(exception) is sys.modules[MODULE].ClientConnectionError
            for scope in _scopes(self):
                if is_closed:
                    scope.stop("cancelled", None, None)
                else:
                    fail(scope, exception)
            super().set_exception(exception, *rest, **options)

        async def _wait(self, *args: Any) -> None:
            # The total timeout shows only here. A cancelled wait may be taken up again.
            try:
                await super()._wait(*args)
            except Exception as exception:
                for scope in _scopes(self):
                    fail(scope, exception)
                raise

    Recorded.__name__, Recorded.__qualname__ = base.__name__, base.__qualname__
    Recorded.__module__ = base.__module__
    return Recorded
