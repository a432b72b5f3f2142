"""Reads recorded runs."""

from __future__ import annotations

import gc
import os
from typing import TYPE_CHECKING, Any, Literal

from . import _native

if TYPE_CHECKING:
    from datetime import date, timedelta

_LONG_RUN = 1 << 20

Status = Literal["running", "ok", "error", "cancelled", "paused", "interrupted"]


class _Record:
    """Gives the members of a JSON object as attributes, and by subscript as JSON has them."""

    _shown: tuple[str, ...] = ("id", "index", "kind", "name", "status", "provider", "model")

    def __init__(self, data: dict[str, Any]) -> None:
        self.__dict__.update(data, _data=data)

    if TYPE_CHECKING:
        _data: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self._data[name]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other)["_data"] == self._data

    def __repr__(self) -> str:
        fields = (f"{name}={self._data[name]!r}" for name in self._shown if name in self._data)
        return f"{type(self).__name__}({', '.join(fields)})"

    def to_dict(self) -> dict[str, Any]:
        """The same as the `wakeline` command prints with `--json`."""
        return self._data


class LlmCall(_Record):
    """A model call in the form that is the same for every provider."""

    provider: str
    model: str | None
    stream: bool
    first_token_ms: float | None
    messages: list[dict[str, Any]]
    tools: list[dict[str, Any]]
    text: str
    reasoning: str | None
    finish_reason: str | None
    tool_calls: list[dict[str, Any]]
    usage: dict[str, int | None]
    cost_usd: float | None


class _Recorded(_Record):
    name: str
    status: Status
    started_at: str
    duration_ms: float | None
    tags: list[str]
    metadata: dict[str, Any]
    input: Any
    output: Any
    error: dict[str, Any] | None
    masked: list[str]

    def __init__(self, data: dict[str, Any]) -> None:
        self.masked = []
        super().__init__(data)


class Step(_Recorded):
    """One step of a stored run."""

    index: int
    parent: int | None
    kind: str
    source: str
    llm: LlmCall | None = None
    http: dict[str, Any] | None = None

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data)
        if "llm" in data:
            self.llm = LlmCall(data["llm"])


class RunSummary(_Recorded):
    """A stored run without its steps."""

    id: str
    session: str | None
    user: str | None
    request_id: str | None
    complete: bool
    parent: str | None
    usage: dict[str, int | None]
    cost_usd: float | None


class Run(RunSummary):
    """A stored run, with its steps in the order in which they began."""

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data)
        self.steps = [Step(step) for step in data["steps"]]


class Store:
    """The store in the folder `path`, or else the one that this process records to."""

    def __init__(self, path: str | os.PathLike[str] | None = None, *, key: str | None = None):
        self._store = _native.Store(path, key)

    def runs(
        self,
        *,
        status: Status | None = None,
        since: str | date | timedelta | None = None,
        until: str | date | timedelta | None = None,
        name: str | None = None,
        tag: str | None = None,
        model: str | None = None,
        session: str | None = None,
        user: str | None = None,
        request_id: str | None = None,
        limit: int | None = None,
    ) -> list[RunSummary]:
        """The runs that meet every condition, newest first. A time may be an age, as in "1h"."""
        times = {"since": _time(since), "until": _time(until)}
        ids = {"session": session, "user": user, "request_id": request_id}
        others = {"status": status, "name": name, "tag": tag, "model": model, "limit": limit}
        return [RunSummary(run) for run in _parse(self._store.runs({**times, **ids, **others}))]

    def get(self, run: str = "latest") -> Run:
        """The run with this id or unique prefix, or "latest"."""
        text = self._store.get(run)
        # Collecting while a long run is built finds nothing, and doubles the time per step.
        pauses = len(text) > _LONG_RUN and gc.isenabled()
        try:
            if pauses:
                gc.disable()
            return Run(_parse(text))
        finally:
            if pauses:
                gc.enable()


def _time(time: Any) -> object:
    return f"{time.total_seconds():f}s" if hasattr(time, "total_seconds") else time


def _parse(text: str) -> Any:
    import json

    return json.loads(text)
