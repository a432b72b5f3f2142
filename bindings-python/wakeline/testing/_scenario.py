"""`scenario`: the core plays it, and this calls the test's own function for each turn."""

from __future__ import annotations

import contextlib
import inspect
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

from .. import _hooks, _native
from .._context import current
from .._errors import UsageError
from .._store import Run, _Record
from ._expect import ExpectationFailed
from ._subject import as_data
from ._turn import Agent, begin

__tracebackhide__ = True

File = str | os.PathLike[str]
_HOME = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))


class Turn(_Record):
    """What was said in one turn, and what the judge made of it."""

    number: int
    user: str
    reply: str | None
    calls: list[dict[str, Any]]
    metrics: list[dict[str, Any]]
    scores: dict[str, float]
    run: Run
    """The turn as a run of its own, for `expect`."""

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data)
        self.run, self.scores = Run(data["run"]), _scores(data)


class Case(_Record):
    """One conversation in one variant, or the averages of several."""

    name: str
    variant: str | None
    verdict: str
    run: str | None
    problems: list[dict[str, Any]]
    metrics: list[dict[str, Any]]
    scores: dict[str, float]
    turns: list[Turn]

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data)
        self.turns, self.scores = [*map(Turn, data["turns"])], _scores(data)


class Results(_Record):
    passed: bool
    cases: list[Case]
    turns: list[Turn]
    """Those of all cases, in order."""

    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__(data)
        self.cases = [*map(Case, data["cases"])]
        self.turns = [turn for case in self.cases for turn in case.turns]


def _scores(data: dict[str, Any]) -> dict[str, float]:
    return {it["name"]: it["value"] for it in data["metrics"] if it["value"] is not None}


def scenario(
    file: File | None = None,
    *,
    agent: Agent | File | Mapping[str, Any] | None = None,
    check: bool = True,
    **members: Any,
) -> Results:
    """Play a scenario: a file, or the members that a file would have. `agent` may be a function.

    It raises `ExpectationFailed` unless the scenario passes, or `check` is false.
    """
    with contextlib.ExitStack() as stack:
        session, loop = stack.enter_context(_session(file, agent, members)), None
        while True:
            text, scope = session.next(current.get())
            if text and scope and callable(agent):
                if inspect.iscoroutine(outcome := begin(agent, json.loads(text), scope)):
                    loop = loop or stack.enter_context(contextlib.closing(_new_loop(outcome)))
                    outcome = loop.run_until_complete(outcome)
                session.answer(outcome)
            elif text:
                return _results(text, check)


async def scenario_async(
    file: File | None = None,
    *,
    agent: Agent | File | Mapping[str, Any] | None = None,
    check: bool = True,
    **members: Any,
) -> Results:
    """`scenario` for an async test. An async agent runs in the test's own loop."""
    import asyncio

    with _session(file, agent, members) as session:
        while True:
            text, scope = await asyncio.to_thread(session.next, current.get())
            if text and scope and callable(agent):
                outcome = begin(agent, json.loads(text), scope)
                session.answer(await outcome if inspect.iscoroutine(outcome) else outcome)
            elif text:
                return _results(text, check)


def _new_loop(waiting: Any) -> Any:
    import asyncio

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return asyncio.new_event_loop()
    waiting.close()
    raise UsageError("in an async test, an async agent needs `await scenario_async(...)`")


@contextlib.contextmanager
def _session(
    file: File | None, agent: object, members: dict[str, Any]
) -> Iterator[_native.Session]:
    if agent is not None and not callable(agent):
        members["agent"] = agent
    if file is not None and members:
        raise UsageError("beside a scenario's file, only a function can be given, as `agent`")
    functions: list[Any] = []
    given = os.fspath(file) if file is not None else as_data(members, functions)
    if functions:
        raise UsageError(
            "only a scenario's agent can be a function. Mock tools with `mock` around the "
            "scenario, and test each turn's `run` with `expect`"
        )
    _hooks.install(everywhere=False)
    session = _native.Session(current.get(), given, callable(agent), _HOME)
    try:
        yield session
    finally:
        session.stop()


def _results(text: str, check: bool) -> Results:
    data = json.loads(text)
    if (failure := data.pop("failure")) is not None and check:
        raise ExpectationFailed(failure)
    return Results(data)
