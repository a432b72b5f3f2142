"""Acts out the gate's answers, for every kind of step. Only a step under rules imports this."""

from __future__ import annotations

import inspect
import json
import sys
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, NoReturn

from . import _native, _rebuild
from ._classes import return_hint
from ._errors import FaultError, Paused, PolicyViolation, ReplayMiss
from ._native import Scope

Answer = dict[str, Any]


class Host(NamedTuple):
    """An object that the user gave to a mock."""

    it: Any
    failures: list[BaseException]
    """What a model function raised, for its block to raise at the end."""


hosts: dict[int, Host] = {}


class Part:
    """A step's part in its answer. Under `act_async`, each method may return an awaitable."""

    def __init__(self, scope: Scope, label: str = "", function: object = None) -> None:
        self.scope, self.label, self.function = scope, label, function

    def proceed(self, answer: Answer) -> Any:
        """Do the real thing."""

    def call(self, mock: Callable[..., Any]) -> Any:
        """Call a tool's mock with the tool's arguments."""
        return mock()

    def resume(self, answer: str, result: Any, is_real: bool) -> Any:
        """Show the gate a result, of `proceed` or else of a mock, and return its next answer."""
        return _native.resume(answer, result)

    def give(self, answer: Answer) -> Any:
        return self.hand(self.value(answer))

    def hand(self, value: Any) -> Any:
        """What the caller gets when the step's output is `value`."""
        return value

    def throw(self, error: BaseException, answer: Answer) -> Any:
        raise error

    def error(self, answer: Answer) -> BaseException:
        cause, message = answer["cause"], answer["message"]
        if cause == "recorded":
            return _rebuild.exception(answer["type"], message)
        if cause == "fault":
            return FaultError(message, status=answer.get("status"))
        return TimeoutError(message) if cause == "timeout" else ConnectionError(message)

    def value(self, answer: Answer) -> Any:
        try:
            return _rebuild.rebuild(answer["value"], answer["types"], return_hint(self.function))
        except _rebuild.Unbuildable as why:
            self.miss(f"{self.label} cannot be given back: {why}")

    def miss(self, why: str) -> NoReturn:
        raise ReplayMiss(_native.miss(self.scope, why)) from None


def act(part: Part) -> Any:
    """Drives `_play` by hand, which never suspends unless it is told that it may."""
    try:
        _play(part, False).send(None)
    except StopIteration as done:
        return done.value
    except RuntimeError as error:
        # No coroutine can let a StopIteration through, and the caller must get its own exception.
        if error.args != ("coroutine raised StopIteration",) or error.__cause__ is None:
            raise
        own = error.__cause__
    raise own


async def act_async(part: Part) -> Any:
    return await _play(part, True)


async def _play(part: Part, is_async: bool) -> Any:
    async def settled(result: Any) -> Any:
        return await result if is_async and inspect.isawaitable(result) else result

    async def hosted(result: Any) -> Any:
        return wait_for(result) if not is_async and inspect.iscoroutine(result) else result

    text = part.scope.answer
    while text is not None:
        answer = json.loads(text)
        do, is_last = answer["do"], "then" not in answer
        if seconds := answer.get("wait"):
            await sleep(seconds) if is_async else time.sleep(seconds)
        if do == "proceed":
            for pause in [*answer.get("retries", ()), None]:
                try:
                    result = await settled(part.proceed(answer))
                    break
                except Exception:
                    if pause is None:
                        raise
                await sleep(pause) if is_async else time.sleep(pause)
            if is_last:
                return result
            text = await settled(part.resume(text, result, True))
        elif do == "wait":
            await sleep(answer["seconds"]) if is_async else time.sleep(answer["seconds"])
            text = _native.resume(text, None)
        elif do == "raise":
            if answer["cause"] == "paused":
                raise Paused(answer["message"], run_id=answer.get("run", ""))
            if answer["cause"] == "miss":
                raise ReplayMiss(answer["message"])
            if answer["cause"] == "policy":
                raise PolicyViolation(answer["message"])
            return await settled(part.throw(part.error(answer), answer))
        elif do != "host":
            return await settled(part.give(answer))
        elif (host := hosts.get(answer["host"])) is None:
            part.miss(f"{part.label} came after its mock had ended")
        elif (asked := answer.get("arguments")) is not None:
            try:
                reply = await settled(await hosted(host.it(asked["messages"], asked["tools"])))
                text = _native.resume(text, reply)
            except Exception as error:
                # An SDK would retry an exception from its transport, and then bury it.
                host.failures.append(error)
                refusal = {"status": 400, "message": f"the mock's model function raised {error!r}"}
                text = _native.resume(text, {"error": refusal})
        else:
            try:
                result = await settled(await hosted(mocked(host.it, part.call)))
            except Exception as error:
                return await settled(part.throw(error, answer))
            if is_last:
                return await settled(part.hand(result))
            text = await settled(part.resume(text, result, False))


def mocked(mock: Any, call: Callable[[Any], Any]) -> Any:
    if isinstance(mock, BaseException):
        raise mock.with_traceback(None)
    if isinstance(mock, type) and issubclass(mock, BaseException):
        raise mock
    return call(mock) if callable(mock) else mock


def wait_for(coroutine: Any) -> Any:
    """A coroutine's result for a sync caller, whose thread may be running a loop already."""
    import asyncio
    import contextvars
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(contextvars.copy_context().run, asyncio.run, coroutine).result()


def sleep(seconds: float) -> Awaitable[None]:
    import asyncio

    is_trio = "trio" in sys.modules and asyncio._get_running_loop() is None
    return (sys.modules["trio"] if is_trio else asyncio).sleep(seconds)  # type: ignore[no-any-return]
