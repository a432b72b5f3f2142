"""What every HTTP library's hook does alike: begin an exchange, and pass its bodies through."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator, Mapping
from contextvars import ContextVar

from ._asyncgen import first_item
from ._context import current, fail
from ._native import Scope, begin_exchange

RunOptions = Mapping[str, object]

sending: ContextVar[str | None] = ContextVar("wakeline.sending", default=None)
"""The URL being sent, by which a hook beneath another knows that the request is recorded."""


def begin(
    request: object,
    method: str,
    url: str,
    headers: Iterable[tuple[bytes | str, bytes | str]],
    body: bytes | None,
    run_options: RunOptions,
) -> Scope | None:
    """None if the request is not to be recorded."""
    if sending.get() == url:
        return None
    run_notes = (lambda: _run_notes(run_options, request)) if run_options else None
    return begin_exchange(current.get(), method, url, headers, body, run_notes)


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
