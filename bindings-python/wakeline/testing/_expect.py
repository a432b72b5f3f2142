"""Expectations on a run, as a chain. The core judges them and words the failures."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, cast

from .._errors import UsageError, WakelineError
from .._store import Status, Store
from ._conditions import Arguments, Call, Calls, Content, Contract, Preset, Score, Steps, Text
from ._subject import Subject
from ._trial import Trial

if TYPE_CHECKING:
    from typing_extensions import Unpack

__tracebackhide__ = True


class ExpectationFailed(WakelineError, AssertionError):
    """A run is not as expected, or does not show whether it is."""

    def __init__(self, message: str, code: str = "expectation_failed") -> None:
        super().__init__(message, code)


class _Run(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def expect(run: _Run | str | os.PathLike[str]) -> Expectation:
    """Starts a chain of checks on a run, or on the one that `Store().get` finds by that name."""
    if isinstance(run, str | os.PathLike):
        run = Store().get(os.fspath(run))
    if not hasattr(run, "to_dict"):
        raise UsageError(f"expect() takes a run or its id, not {type(run).__name__}")
    return Expectation(Subject({**run.to_dict(), "as_it_stands": isinstance(run, Trial)}))


class Expectation:
    """Each check raises `ExpectationFailed` at once, or returns the chain."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject

    def tools(
        self,
        calls: Sequence[Text | Call],
        *,
        mode: Literal["strict", "unordered", "contains", "within"] = "strict",
    ) -> Expectation:
        """The tool calls are these: in order, in any order, among others, or some of them."""
        return self._check({"tools": {"calls": calls, "mode": mode}})

    def called(self, tool: Text, **options: Unpack[Calls]) -> Expectation:
        """The tool was called with such arguments: at least once, or as often as is given."""
        return self._check({"called": {"tool": tool, **options}})

    def not_called(self, tool: Text, **options: Unpack[Arguments]) -> Expectation:
        """The tool was never called, or never with such arguments."""
        return self._check({"not_called": {"tool": tool, **options}})

    def only_tools(self, allowed: Sequence[Text]) -> Expectation:
        """No other tool was called."""
        return self._check({"only_tools": allowed})

    def llm_calls_under(self, limit: int) -> Expectation:
        """Each attempt at a call counts."""
        return self._check({"llm_calls_under": limit})

    def turns_under(self, limit: int) -> Expectation:
        """A turn is a reply to a user's message, with the tool calls that follow from it."""
        return self._check({"turns_under": limit})

    def tokens_under(self, limit: int) -> Expectation:
        """Input and output together. It fails if any call's count is unknown."""
        return self._check({"tokens_under": limit})

    def cost_under(self, usd: float) -> Expectation:
        """It fails if any call's price is unknown."""
        return self._check({"cost_under": usd})

    def duration_under(self, *, ms: float) -> Expectation:
        return self._check({"duration_under": {"ms": ms}})

    def steps(self, selector: str = "*", **options: Unpack[Steps]) -> Expectation:
        """Chooses steps, and checks how many there are, or what `all` or `none` of them have."""
        return self._check({"steps": {"selector": selector, **options}})

    def prompt(self, *, step: str | None = None, **content: Unpack[Content]) -> Expectation:
        """Some prompt meets the conditions, and none holds what `not_contains` forbids."""
        return self._check({"prompt": {"step": step, "content": content}})

    def reply(self, *, step: str | None = None, **content: Unpack[Content]) -> Expectation:
        """Some reply meets the conditions, and none holds what `not_contains` forbids."""
        return self._check({"reply": {"step": step, "content": content}})

    def output(self, **content: Unpack[Content]) -> Expectation:
        """The run's output meets the conditions."""
        return self._check({"output": content})

    def used_model(self, model: Text) -> Expectation:
        """The model answered a call."""
        return self._check({"used_model": model})

    def no_errors(self) -> Expectation:
        """Neither the run nor any step failed, or noted an error that it handled."""
        return self._check("no_errors")

    def healthy(self) -> Expectation:
        """Its diagnosis has no finding that bears on its health."""
        return self._check("healthy")

    def finding(self, pattern: str, *, step: int | None = None) -> Expectation:
        """Its diagnosis has a finding of this pattern."""
        return self._check({"finding": {"pattern": pattern, "step": step}})

    def no_finding(self, pattern: str) -> Expectation:
        """It fails too if the run holds too little to look for the pattern."""
        return self._check({"not": {"finding": {"pattern": pattern}}})

    def status(self, status: Status) -> Expectation:
        return self._check({"status": status})

    def follows(self, policy: str | os.PathLike[str] | Mapping[str, object]) -> Expectation:
        """The run keeps every rule of this policy file, or of what one would hold."""
        return self._check({"follows": policy})

    def matches_snapshot(
        self, file: str | os.PathLike[str], *, exclude: Sequence[str] = (), update: bool = False
    ) -> Expectation:
        """The snapshot equals the one in `file`, which outside CI is written if it is missing."""
        options = {"file": file, "exclude": exclude, "update": update}
        return self._check({"matches_snapshot": options})

    def snapshot(self, *, exclude: Sequence[str] = ()) -> dict[str, Any]:
        """What the run did, without ids, times, and paths such as "steps.*.output.id"."""
        return cast("dict[str, Any]", self._subject.ask({"snapshot": {"exclude": exclude}}))

    def score(self, contract: Contract | Preset) -> Score:
        """How well the run's output meets the contract, and why. A low score raises nothing."""
        return cast("Score", self._subject.ask({"score": contract}))

    def _check(self, check: object) -> Expectation:
        if (failure := self._subject.ask({"check": check})) is not None:
            raise ExpectationFailed(failure)
        return self
