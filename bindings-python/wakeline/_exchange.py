"""What every HTTP library's hook does alike: begin an exchange, and pass its bodies through."""

from __future__ import annotations

import contextlib
import io
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from . import _hooks
from ._asyncgen import first_item
from ._context import current, fail
from ._native import Scope, begin_exchange, is_ruled

if TYPE_CHECKING:
    from ._answered_exchanges import Reply

RunOptions = Mapping[str, object]
Headers = Iterable[tuple[bytes | str, bytes | str]]

_OPTIONS = "_wakeline_run_options"
_sending: ContextVar[Sending | None] = ContextVar("wakeline.sending", default=None)


def watch(client: object, run_options: RunOptions) -> None:
    """Mark `client` as wrapped, for a hook that sits on its class."""
    vars(client)[_OPTIONS] = {**(options_of(client) or {}), **run_options}


def options_of(client: object) -> RunOptions | None:
    """None if `client` is not wrapped."""
    return vars(client).get(_OPTIONS)


def is_watched(client: object) -> bool:
    return _OPTIONS in vars(client) or _hooks.are_wanted()


def begin(
    request: object,
    method: str,
    url: str,
    headers: Headers,
    body: bytes | None,
    run_options: RunOptions | None,
) -> Scope | None:
    """None if the request is not to be recorded.

    `body` is None if it is streamed, and `run_options` if the client is not wrapped.
    """
    if (above := _sending.get()) is not None and above.is_for(url):
        return None
    run_notes = (lambda: _run_notes(run_options, request)) if run_options else None
    asked = run_options is not None
    return begin_exchange(current.get(), method, url, headers, body, run_notes, asked)


def wants_whole_body() -> bool:
    """Rules match a request by its body, so one that is streamed has to be read first."""
    return is_ruled(current.get())


class Library:
    """What differs between HTTP libraries when the gate answers a request.

    `send` is the real thing. In an async library, any method may return an awaitable.
    """

    is_async = False

    def __init__(self, request: Any, send: Callable[[Any], Any]) -> None:
        self.request, self.send = request, send

    def act(self, scope: Scope) -> Any:
        """The response that the gate's answer comes to."""
        from ._answered_exchanges import Exchange
        from ._answers import act, act_async

        return (act_async if self.is_async else act)(Exchange(scope, self))

    def changed(self, body: bytes, url: str) -> Any:
        """The request, with this body and URL."""
        raise NotImplementedError

    def read(self, response: Any) -> Any:
        """A real response's status, headers and decoded body."""
        raise NotImplementedError

    def respond(self, reply: Reply) -> Any:
        raise NotImplementedError

    def error(self, is_timeout: bool, message: str) -> Exception:
        """What the library raises when no response comes, which is what SDKs look for."""
        raise NotImplementedError


class Sending:
    """Surrounds a request until the response's head is back.

    By this a hook beneath another knows that the request is recorded already.
    """

    __slots__ = ("scope", "token", "url")

    def __init__(self, scope: Scope | None, url: str) -> None:
        self.scope = scope
        self.url: str | None = url

    def is_for(self, url: str) -> bool:
        return self.url is not None and (self.url == url or _address(self.url) == _address(url))

    def __enter__(self) -> None:
        self.token = _sending.set(self)

    def __exit__(self, _type: object, exception: BaseException | None, _frames: object) -> None:
        # A task that was started meanwhile keeps this object, and may make calls of its own.
        self.url = None
        # The collector closes an abandoned coroutine in whichever context it happens to run.
        if not isinstance(exception, GeneratorExit):
            _sending.reset(self.token)
        if self.scope is not None and exception is not None:
            fail(self.scope, exception)


def _address(url: str) -> tuple[str | None, int, str] | str:
    """What is left of a URL when two libraries have each spelled it their own way."""
    from urllib.parse import unquote, urlsplit

    try:
        parts = urlsplit(url)
        port = parts.port or (443 if parts.scheme == "https" else 80)
    except ValueError:
        return url
    return parts.hostname, port, unquote(parts.path) or "/"


def body_in_memory(body: object) -> bytes | None:
    """The bytes of a request's body, or None if to get them would consume it."""
    if isinstance(body, str):
        return body.encode(errors="replace")
    if isinstance(body, bytes | bytearray | memoryview):
        return bytes(body)
    if isinstance(body, io.BytesIO) and not body.closed:
        return body.getvalue()[body.tell() :]
    return b"" if body is None else None


def drained(body: Any) -> bytes:
    """The bytes of a file or an iterable."""
    chunks = [body.read()] if hasattr(body, "read") else body
    return b"".join(body_in_memory(chunk) or b"" for chunk in chunks)


def resize(headers: Any, body: bytes) -> None:
    """Make a request's headers, whose names ignore case, agree with a new body."""
    for name in ("transfer-encoding", "content-encoding"):
        headers.pop(name, None)
    headers["Content-Length"] = str(len(body))


def decoded(headers: Headers) -> Headers:
    """The headers for a body that the library has decompressed."""
    encoding = ("content-encoding", b"content-encoding")
    return [pair for pair in headers if pair[0].lower() not in encoding]


def answer(scope: Scope, status: int, headers: Headers, body: bytes) -> None:
    """End `scope` with a response that has been read already."""
    scope.respond(status, headers)
    scope.receive(body)
    scope.end(None)


def _run_notes(run_options: RunOptions, request: object) -> dict[str, object]:
    notes = {}
    for key, option in run_options.items():
        # A failing callback must not fail the call; the run then goes without that option.
        with contextlib.suppress(Exception):
            notes[key] = option(request) if callable(option) else option
    return notes


def receive(scope: Scope, chunks: Iterable[bytes]) -> Iterator[bytes]:
    try:
        for chunk in chunks:
            scope.receive(chunk)
            yield chunk
    except BaseException as exception:
        fail(scope, exception)
        raise
    scope.end(None)


async def receive_async(scope: Scope, chunks: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
    iterator = aiter(chunks)
    try:
        chunk = await first_item(iterator)
        while True:
            scope.receive(chunk)
            yield chunk
            chunk = await anext(iterator)
    except StopAsyncIteration:
        scope.end(None)
    except BaseException as exception:
        fail(scope, exception)
        if isinstance(exception, GeneratorExit) and hasattr(iterator, "aclose"):
            await iterator.aclose()
        raise
