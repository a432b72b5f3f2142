"""Diff, diagnosis, feedback and health checks. The core decides all of it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol

from . import _native
from ._context import current
from ._errors import UsageError
from ._store import RunSummary, _Record

if TYPE_CHECKING:
    from typing import TypeAlias

    class _HasSteps(Protocol):
        def to_dict(self) -> dict[str, Any]: ...

    class _HasId(Protocol):
        @property
        def id(self) -> str: ...

    Subject: TypeAlias = _HasSteps | _HasId | str | os.PathLike[str]


class Diff(_Record):
    """How two runs differ. It is what `wakeline diff --json` prints."""

    _shown = ("same", "divergence_count")
    same: bool
    first_divergence: dict[str, Any] | None
    divergences: list[dict[str, Any]]
    divergence_count: int
    totals: dict[str, dict[str, float | None]]
    notes: list[str]
    steps: list[dict[str, Any]]


class GroupDiff(_Record):
    """How stable a group of runs is, and what separates its failures from its successes."""

    _shown = ("runs", "stability")
    runs: int
    same: bool
    failed: list[str]
    stability: float
    similarity: float
    path_count: int
    answer_count: int
    shared_steps: int
    paths: list[dict[str, Any]]
    separators: list[dict[str, Any]]


class Finding(_Record):
    """One thing that went wrong."""

    _shown = ("pattern", "step", "confidence")
    id: int
    pattern: str
    step: int | None
    summary: str
    evidence: list[dict[str, Any]]
    confidence: float
    risk: Literal["low", "medium", "high"]
    transient: bool
    basis: Literal["rule", "feedback", "judge"]
    fix: dict[str, Any]
    root: bool
    caused_by: list[int]
    explains: list[int]


class Diagnosis(_Record):
    """A run's health and findings, the likeliest root first."""

    _shown = ("health", "ending")
    run: str
    health: Literal["healthy", "degraded", "failed", "unknown"]
    ending: Literal["normal", "silent", "error", "partial", "limit", "waiting", "running"]
    omitted: int
    unchecked: list[dict[str, Any]]

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data)
        self.findings = [Finding(finding) for finding in data["findings"]]


class HealthCheck(_Record):
    """What a loop should do. `diagnosis` is None where the run is not being stored."""

    _shown = ("action",)
    action: Literal["continue", "retry", "stop"]
    feedback: str | None

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data)
        self.diagnosis = Diagnosis(data["diagnosis"]) if data["diagnosis"] else None


def diff(
    a: Subject,
    b: Subject,
    *,
    steps: Sequence[str | int] | str | int = (),
    ignore: Sequence[str] = (),
    exact: bool = False,
) -> Diff:
    """Compare two runs, or with `steps` one step of each."""
    selectors = [steps] if isinstance(steps, str | int) else steps
    options = {"steps": [str(step) for step in selectors], "ignore": ignore, "exact": exact}
    return Diff(_ask({"diff": options}, a, b))


def diff_group(
    runs: Iterable[Subject],
    *,
    failed: Iterable[Subject] | None = None,
    ignore: Sequence[str] = (),
    exact: bool = False,
) -> GroupDiff:
    """Compare many runs. Without `failed`, the failures are those that are diagnosed so."""
    failures = list(failed or ())
    count = None if failed is None else len(failures)
    request = {"options": {"ignore": ignore, "exact": exact}, "failed": count}
    return GroupDiff(_ask({"diff_group": request}, *runs, *failures))


def diagnose(run: Subject = "latest", *, judge: bool | str = False) -> Diagnosis:
    """Say why a run failed. `judge` also asks a model: the configured one, or this one."""
    return Diagnosis(_ask({"diagnose": {"judge": {} if judge is True else judge or None}}, run))


def feedback(
    run: _HasId | str, score: float, *, comment: str | None = None, step: int | None = None
) -> None:
    """Attach a verdict to a stored run: a score from 0 (bad) to 1, or False or True."""
    given = {"score": int(score) if isinstance(score, bool) else score}
    _ask({"feedback": {**given, "comment": comment, "step": step}}, getattr(run, "id", run))


def check_health(*, max_retries: int = 2) -> HealthCheck:
    """Diagnose what the current run has done since the last check, and say how to go on."""
    return HealthCheck(_ask({"check_health": {"max_retries": max_retries}}))


def health_node(
    retry: str,
    *,
    proceed: str = "__end__",
    stop: str = "__end__",
    key: str = "messages",
    max_retries: int = 2,
) -> Callable[[Any], Any]:
    """A LangGraph node that goes to `retry` with the feedback in `key`, or on, or to `stop`."""

    def health(state: Any) -> Any:
        from importlib import import_module

        command = import_module("langgraph.types").Command
        check = check_health(max_retries=max_retries)
        if check.action != "retry":
            return command(goto=proceed if check.action == "continue" else stop)
        return command(goto=retry, update={key: [{"role": "user", "content": check.feedback}]})

    return health


def _ask(request: dict[str, Any], *runs: object) -> Any:
    import json

    def text(run: Any) -> str:
        if isinstance(run, str | os.PathLike):
            return os.fspath(run)
        if hasattr(run, "to_dict") and type(run) is not RunSummary:
            return json.dumps(run.to_dict())
        if isinstance(getattr(run, "id", None), str):
            return str(run.id)
        raise UsageError(f"give a run or its id, not {type(run).__name__}")

    return json.loads(_native.examine(request, [text(run) for run in runs], current.get()))
