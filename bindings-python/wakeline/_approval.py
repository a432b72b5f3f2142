"""Approvals, and resuming a run. The core decides all of it."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import TracebackType
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

from . import _native
from ._context import current
from ._errors import Paused

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .testing import Rules

PAUSED = 3


class Decision(NamedTuple):
    """Who approved, and why."""

    by: str | None
    reason: str | None


class ResumeOptions(TypedDict, total=False):
    approve: str
    reject: str
    by: str
    """Who decided; by default the system's user."""
    reason: str
    retry: bool
    """Run the steps that were in flight again."""
    set: Mapping[Any, object]
    """By selector, what the steps in flight came to."""
    rerun_inferred: bool
    """Let tools that nobody marked run again."""
    ignore: Iterable[str]


def approval(name: str, *, summary: object = None) -> Decision:
    """Pause the run by raising `Paused`. On resume this returns, or raises `Rejected`."""
    import json

    with pausing():
        decision = json.loads(_native.approval(current.get(), name, summary))
    return Decision(decision["by"], decision["reason"])


def resume(run: str, **options: Unpack[ResumeOptions]) -> Rules:
    """A block that repeats what `run` finished, and then goes on live: call the same code in it."""
    from .testing._replay import replay_options
    from .testing._trial import Rules

    shared = {name: it for name, it in options.items() if name in ("set", "ignore")}
    given = {"resume": {"run": run, **options, **replay_options(shared)}}
    return Rules(lambda _: given)


@contextmanager
def pausing() -> Iterator[None]:
    """If a pause in here is never caught, the process ends with one line and no traceback."""
    try:
        yield
    except Paused:
        if not isinstance(sys.excepthook, _QuietExit):
            sys.excepthook = _QuietExit()
        raise


class _QuietExit:
    def __init__(self) -> None:
        self.earlier = sys.excepthook

    def __call__(
        self, kind: type[BaseException], error: BaseException, frames: TracebackType | None
    ) -> None:
        if isinstance(error, Paused):
            print(f"wakeline: {error}", file=sys.stderr)
            sys.exit(PAUSED)
        self.earlier(kind, error, frames)
