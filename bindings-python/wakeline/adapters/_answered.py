"""What runs in place of a hooked function of each kind, when the gate has an answer for it."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncGenerator, Callable, Generator, Mapping
from typing import Any

from .._answered_calls import hides_coroutine, relayed
from .._answers import Answer, Part, act, act_async
from .._decorate import parameters_of
from .._edits import Arguments, by_name, edited, replaced
from ._hook import Call, Function, Outcome, Step


class Hooked(Part):
    arguments: Arguments
    is_whole = True
    """False if the result comes later than the call, as a generator's does."""

    def __init__(self, step: Step, call: Call, function: Function) -> None:
        super().__init__(step._scope, f"{call.kind} {call.name}", call.function)
        self.step, self.described, self.real = step, call, function
        self.positional, self.rest, _ = parameters_of(function)

    def proceed(self, answer: Answer) -> Any:
        if "then" in answer and not self.is_whole:
            self.miss(f"{self.label} streams its result, which a fault cannot change")
        if not answer.get("edits"):
            return self._run({})
        input = self.described.input
        new = edited(input, answer["edits"])
        if self.described.edited is not None:
            return self._run(self.described.edited(new))
        given = by_name(self.arguments, self.positional, self.rest)
        names = [name for name, value in given.items() if value is input]
        if len(names) != 1:
            self.miss(f"the adapter for {self.label} cannot edit its input")
        return self._run({names[0]: new})

    def call(self, mock: Callable[..., Any]) -> Any:
        input = self.described.input
        return mock(**input) if isinstance(input, Mapping) else mock(input)

    def resume(self, answer: str, result: Any, is_real: bool) -> Any:
        if is_real and self.described.output is not None:
            result = self.described.output(result)
        return super().resume(
            answer, result.output if isinstance(result, Outcome) else result, False
        )

    def hand(self, value: Any) -> Any:
        call = self.described
        if call.instead is not None:
            return self._run(call.instead(lambda: value))
        if call.result is not None:
            return self._as_returned(call.result(value))
        # A subclass of `Step` reads the result in its own way.
        if call.output is not None or type(self.step) is not Step:
            self.miss(f"the adapter for {self.label} cannot skip it. Choose a step inside it")
        return self._as_returned(value)

    def throw(self, error: BaseException, answer: Answer) -> Any:
        call = self.described
        if "value" in answer and call.result is not None:
            self.step.failure = error
            return self._as_returned(call.result(self.value(answer)))
        if call.instead is None:
            raise error

        def give() -> None:
            raise error

        return self._run(call.instead(give))

    def _run(self, changes: Mapping[str, object]) -> Any:
        args, kwargs = replaced(self.arguments, self.positional, self.rest, changes)
        return self.real(*args, **kwargs)

    def _as_returned(self, result: object) -> Any:
        return result if self.is_whole else _Result(result)


class _Result:
    """A generator's last item, or what a block is given."""

    def __init__(self, value: object) -> None:
        self.value = value


def plain(part: Hooked, /, *args: Any, **kwargs: Any) -> Any:
    part.arguments = args, kwargs
    return (act_async if hides_coroutine(part.real) else act)(part)


async def coroutine(part: Hooked, /, *args: Any, **kwargs: Any) -> Any:
    part.arguments = args, kwargs
    return await act_async(part)


def generator(part: Hooked, /, *args: Any, **kwargs: Any) -> Generator[Any, Any, Any]:
    return (yield from _items(act(_streaming(part, args, kwargs))))


def async_generator(part: Hooked, /, *args: Any, **kwargs: Any) -> AsyncGenerator[Any, Any]:
    async def items() -> Any:
        return _items(await act_async(_streaming(part, args, kwargs)))

    return relayed(items)


@contextlib.asynccontextmanager
async def context_manager(part: Hooked, /, *args: Any, **kwargs: Any) -> AsyncGenerator[Any, None]:
    block = await act_async(_streaming(part, args, kwargs))
    async with (
        contextlib.nullcontext(block.value) if isinstance(block, _Result) else block as given
    ):
        yield given


def _streaming(part: Hooked, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Hooked:
    part.arguments, part.is_whole = (args, kwargs), False
    return part


def _items(result: Any) -> Any:
    return (item for item in [result.value]) if isinstance(result, _Result) else result
