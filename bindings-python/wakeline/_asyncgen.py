"""Lets one async generator stand in front of another."""

import sys
from collections.abc import AsyncIterator, Awaitable
from typing import TypeVar

T = TypeVar("T")


def first_item(iterator: AsyncIterator[T]) -> Awaitable[T]:
    """Start `iterator` unseen by the event loop, which would close it beside its wrapper."""
    hooks = sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(None, lambda _: None)
    try:
        return iterator.__anext__()
    finally:
        sys.set_asyncgen_hooks(*hooks)
