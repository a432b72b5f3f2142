"""Records the body of a urllib3 response as it is read, for requests and botocore, and
builds the one that the gate gave."""

from __future__ import annotations

import functools
import io
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from ._context import fail
from ._native import Scope

if TYPE_CHECKING:
    from ._answered_exchanges import Reply

T = TypeVar("T")

_CUT_SHORT = {"type": "IncompleteRead", "message": "the body ended before its announced length"}


def served(reply: Reply, method: str) -> Any:
    import http.client

    parsed = http.client.HTTPResponse(_Socket(reply.wire()), method=method)  # type: ignore[arg-type]
    parsed.begin()
    return sys.modules["urllib3"].HTTPResponse(
        parsed,
        parsed.getheaders(),
        parsed.status,
        reason=parsed.reason,
        preload_content=False,
        decode_content=False,
        original_response=parsed,
        request_method=method,
    )


class _Socket(io.RawIOBase):
    def __init__(self, parts: Iterator[tuple[float, bytes]]) -> None:
        self.parts, self.part = parts, memoryview(b"")

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self.part:
            seconds, part = next(self.parts, (0, b""))
            self.part = memoryview(part)
            if seconds:
                time.sleep(seconds)
        size = min(len(buffer), len(self.part))
        buffer[:size], self.part = self.part[:size], self.part[size:]
        return size


def follow(scope: Scope, response: Any) -> None:
    """Have `response` pass its body to `scope`, and end it."""
    if not hasattr(response, "_fp_read"):
        # An adapter's own kind of response, whose body there is no way to see.
        scope.end(None)
        return
    response._wakeline_scope, response._wakeline_is_reading = scope, False
    # Methods set on the object would form a cycle, and keep an abandoned connection open.
    response.__class__ = _recorded(response.__class__)


@functools.cache
def _recorded(base: Any) -> type:
    class Recorded(base):  # type: ignore[misc]
        # Every byte comes through one of these two, before it is decompressed.
        def _fp_read(self, *args: Any, **kwargs: Any) -> bytes:
            return _received(self, super()._fp_read(*args, **kwargs))

        def _handle_chunk(self, *args: Any, **kwargs: Any) -> bytes:
            return _received(self, super()._handle_chunk(*args, **kwargs))

        def read(self, *args: Any, **kwargs: Any) -> Any:
            return _read(self, super().read, *args, **kwargs)

        def read1(self, *args: Any, **kwargs: Any) -> Any:
            return _read(self, super().read1, *args, **kwargs)

        def read_chunked(self, *args: Any, **kwargs: Any) -> Iterator[bytes]:
            chunks = super().read_chunked(*args, **kwargs)
            try:
                while (chunk := _read(self, next, chunks, None)) is not None:
                    yield chunk
            except GeneratorExit as exception:
                fail(self._wakeline_scope, exception)
                chunks.close()
                raise

        def close(self) -> None:
            # A read that fails closes the response first, and then raises the reason.
            if not self._wakeline_is_reading:
                self._wakeline_scope.stop("cancelled", None, None)
            super().close()

    Recorded.__name__, Recorded.__qualname__ = base.__name__, base.__qualname__
    Recorded.__module__ = base.__module__
    return Recorded


def _received(response: Any, chunk: bytes) -> bytes:
    if chunk:
        response._wakeline_scope.receive(chunk)
    return chunk


def _read(response: Any, read: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
    scope = response._wakeline_scope
    response._wakeline_is_reading = True
    try:
        result = read(*args, **kwargs)
    except BaseException as exception:
        fail(scope, exception)
        raise
    finally:
        response._wakeline_is_reading = False
    if response.isclosed():
        if response.length_remaining:
            scope.stop("error", _CUT_SHORT, None)
        else:
            scope.end(None)
    return result
