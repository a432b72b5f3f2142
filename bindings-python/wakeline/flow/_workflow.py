"""Declares a workflow, and calls its states. The core says which comes next."""

from __future__ import annotations

import asyncio
import copy
import inspect
import json
import os
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

from .. import _native, _steps
from .._approval import ResumeOptions, pausing, resume
from .._errors import UsageError, WorkflowError
from ._context import Context, Model, call

if TYPE_CHECKING:
    from typing_extensions import Unpack

END = "END"
State = dict[str, Any]
F = TypeVar("F", bound=Callable[[Context], Any])
T = TypeVar("T")


class Result(NamedTuple):
    id: str
    """Of the run."""
    state: State
    path: list[str]


class Workflow:
    """A state machine. It starts at its first state, unless `start` names another."""

    def __init__(
        self,
        name: str,
        *,
        version: str | int | None = None,
        start: str | None = None,
        timeout: float | None = None,
        max_transitions: int | None = None,
        model: Model | None = None,
    ) -> None:
        self.name = name
        self._states: list[dict[str, object]] = []
        self._functions: dict[str, Callable[[Context], Any]] = {}
        self._given: object = {
            "name": name,
            "version": None if version is None else str(version),
            "start": start,
            "timeout": timeout,
            "max_transitions": max_transitions,
            "model": model,
            "states": self._states,
        }

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Workflow:
        """The workflow in a YAML or JSON file."""
        given = os.fsdecode(path)
        workflow = cls(call(_native.Flow(given), "describe")["name"])
        workflow._given = os.path.abspath(given)
        return workflow

    def state(
        self, *, to: str | Iterable[str], name: str | None = None, retries: int = 0
    ) -> Callable[[F], F]:
        """Declare a state. It returns one of `to`, or nothing if there is only one."""
        if isinstance(self._given, str):
            raise UsageError("a workflow from a file takes no more states")

        def declare(function: F) -> F:
            own, targets = name or function.__name__, [to] if isinstance(to, str) else list(to)
            self._states.append({"name": own, "to": targets, "retries": retries})
            self._functions[own] = function
            return function

        return declare

    def validate(self) -> list[dict[str, Any]]:
        """Its problems, each with a `kind`, a `state` and a `message`. No state is run."""
        return list(self._describe()["problems"])

    def graph(self) -> str:
        """It as a Mermaid flowchart."""
        return str(self._describe()["mermaid"])

    def run(
        self, inputs: Mapping[str, Any] | None = None, **options: Unpack[_steps.RunOptions]
    ) -> Result:
        """Walk it from `inputs`, as a run with these options. An approval raises `Paused`."""
        return self._finished(lambda is_async: self._run(inputs, options, is_async))

    async def run_async(
        self, inputs: Mapping[str, Any] | None = None, **options: Unpack[_steps.RunOptions]
    ) -> Result:
        return await self._run(inputs, options, True)

    def resume(self, run: str, **options: Unpack[ResumeOptions]) -> Result:
        """Go on with a run of it that paused or died, on the inputs that it had."""
        return self._finished(lambda is_async: self._resume(run, options, is_async))

    async def resume_async(self, run: str, **options: Unpack[ResumeOptions]) -> Result:
        return await self._resume(run, options, True)

    def _describe(self) -> Any:
        return call(_native.Flow(self._given), "describe")

    def _finished(self, start: Callable[[bool], Coroutine[Any, Any, T]]) -> T:
        """With no async state there is no loop, which a state may then start for itself."""
        if any(map(inspect.iscoroutinefunction, self._functions.values())):
            return asyncio.run(start(True))
        try:
            start(False).send(None)
        except StopIteration as done:
            return cast("T", done.value)
        raise AssertionError("nothing suspends it")

    async def _resume(self, run: str, options: ResumeOptions, is_async: bool) -> Result:
        with resume(run, **options) as trial:
            return await self._run(json.loads(trial._native.input or "null"), {}, is_async)

    async def _run(
        self,
        inputs: Mapping[str, Any] | None,
        options: _steps.RunOptions,
        is_async: bool,
        began: Callable[[str], object] = str,
    ) -> Result:
        flow, state = _native.Flow(self._given), dict(inputs or {})
        options = {**options, "input": state}
        with pausing(), _steps.run(self.name, **options) as run:
            began(run.id)
            at = call(flow, "begin")
            while at["state"] is not None:
                state, goto = await self._try(flow, at, state, is_async)
                at = call(flow, "advance", goto=goto)
            run.output = state
        return Result(run.id, state, at["path"])

    async def _try(
        self, flow: _native.Flow, at: Any, state: State, is_async: bool
    ) -> tuple[State, str | None]:
        deadline = None if at["left"] is None else time.monotonic() + at["left"]
        attempt = 0
        while True:
            visit = _Visit(
                flow, at["state"], self._functions.get(at["state"]), attempt := attempt + 1
            )
            try:
                output = _steps.step(at["state"])(visit.function(is_async))(**state)
                if inspect.isawaitable(output):
                    output = await _within(deadline, flow, output)
                return visit.outcome(state, output)
            except Exception as error:
                if (pause := call(flow, "retry", **{"class": type(error).__name__})) is None:
                    raise
            await asyncio.sleep(pause) if is_async else time.sleep(pause)


class _Visit:
    """One attempt at a state, as a step: its input is the state, and its output what changed."""

    def __init__(
        self, flow: _native.Flow, name: str, work: Callable[[Context], Any] | None, attempt: int
    ) -> None:
        self.flow, self.name, self.work, self.attempt = flow, name, work, attempt
        self.after: State | None = None

    def function(self, is_async: bool) -> Callable[..., Any]:
        work = self.work

        def declared(**state: Any) -> Any:
            output = call(self.flow, "visit", state=state)
            self.after = state | output["update"]
            return output

        async def declared_async(**state: Any) -> Any:
            return await asyncio.to_thread(declared, **state)

        if work is None:
            return declared_async if is_async else declared

        def plain(**state: Any) -> Any:
            context = self._context(state)
            return self._output(state, context, work(context))

        async def coroutine(**state: Any) -> Any:
            context = self._context(state)
            return self._output(state, context, await work(context))

        return coroutine if inspect.iscoroutinefunction(work) else plain

    def outcome(self, before: State, output: Any) -> tuple[State, str | None]:
        """A rule may have given the output, and the state not have run."""
        output = output if isinstance(output, dict) else {"goto": output}
        after = before | output.get("update", {}) if self.after is None else self.after
        return after, output.get("goto")

    def _context(self, state: State) -> Context:
        # On a copy, so that a failed attempt leaves nothing behind.
        return Context(self.flow, {key: _copy(it) for key, it in state.items()}, self.attempt)

    def _output(self, before: State, context: Context, goto: object) -> dict[str, object]:
        if not isinstance(goto, str | None):
            why = f"{self.name!r} must return the name of a state, not {type(goto).__name__}"
            raise WorkflowError(why, "workflow")
        self.after = context.state
        changed = call(self.flow, "compare", before=before, after=context.state)
        return {"update": {k: v for k, v in context.state.items() if k in changed}, "goto": goto}


def _copy(value: T) -> T:
    try:
        return copy.deepcopy(value)
    except Exception:
        return value  # Such as a client, which holds a lock.


async def _within(deadline: float | None, flow: _native.Flow, work: Awaitable[T]) -> T:
    if deadline is None:
        return await work
    task = asyncio.ensure_future(work)
    try:
        if not (await asyncio.wait([task], timeout=deadline - time.monotonic()))[0]:
            call(flow, "expire")
        return task.result()
    finally:
        task.cancel()
