"""What runs in place of a decorated function of each kind, when the gate has an answer for it."""

from __future__ import annotations

import inspect
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any

from ._answers import Answer, Part, act, act_async
from ._asyncgen import first_item
from ._edits import Arguments, by_name, edited, replaced
from ._native import Scope

if TYPE_CHECKING:
    from ._decorate import Target

# A wrapper that uses one of these names waits for the coroutine itself.
_WAITS = {"run", "run_until_complete", "run_sync", "result"}


class _Call(Part):
    def __init__(self, scope: Scope, target: Target, call: Arguments) -> None:
        super().__init__(scope, target.name, target.function)
        self.target, self.arguments = target, call

    def proceed(self, answer: Answer) -> Any:
        call, (positional, rest, _) = self.arguments, self.target.parameters
        if edits := answer.get("edits"):
            changes = edited(by_name(call, positional, rest), edits)
            call = replaced(call, positional, rest, changes)
        return self.target.function(*call[0], **call[1])

    def call(self, mock: Callable[..., Any]) -> Any:
        """Without `self` and what a framework injects, unless the mock asks for them."""
        (args, kwargs), (positional, _, hidden) = self.arguments, self.target.parameters
        places = {at for at, name in enumerate(positional) if name in hidden}
        shown = [arg for at, arg in enumerate(args) if at not in places]
        named = {name: arg for name, arg in kwargs.items() if name not in hidden}
        try:
            inspect.signature(mock).bind(*shown, **named)
        except (TypeError, ValueError):
            return mock(*args, **kwargs)
        return mock(*shown, **named)


class _Generator(_Call):
    """Its result is always a generator."""

    def resume(self, answer: str, result: Any, is_real: bool) -> Any:
        return super().resume(answer, list(_yielding(result)), is_real)

    def give(self, answer: Answer) -> Any:
        has_items = [[], "generator"] in answer["types"] or answer["value"] == []
        if answer["source"] == "replay" and not has_items:
            return _yielding(None, returned=self.value(answer))
        return _yielding(self.value(answer), returned=answer.get("returned"))

    def hand(self, value: Any) -> Any:
        return _yielding(value)

    def throw(self, error: BaseException, answer: Answer) -> Any:
        return _yielding(self.value(answer) if "value" in answer else None, error)


class _AsyncGenerator(_Generator):
    async def resume(self, answer: str, result: Any, is_real: bool) -> Any:
        items = [item async for item in result] if isinstance(result, AsyncIterator) else result
        return super().resume(answer, items, is_real)

    def hand(self, value: Any) -> Any:
        return value if isinstance(value, AsyncIterator) else _yielding(value)


def _yielding(
    items: Any, error: BaseException | None = None, returned: object = None
) -> Generator[Any, Any, Any]:
    if isinstance(items, Generator):
        return (yield from items)
    # A list's iterator would refuse what the consumer sends.
    if isinstance(items, list | tuple | Iterator):
        for item in items:  # noqa: UP028
            yield item
    elif items is not None:
        yield items
    if error is not None:
        raise error
    return returned


def plain(scope: Scope, target: Target, call: Arguments) -> Any:
    return (act_async if hides_coroutine(target.function) else act)(_Call(scope, target, call))


def hides_coroutine(function: Any) -> bool:
    """Whether a plain function only hands on a coroutine, which a skipped call cannot show."""
    while (inner := getattr(function, "__wrapped__", None)) is not None:
        if not hasattr(function, "__code__") or _WAITS & set(function.__code__.co_names):
            return False
        if inspect.iscoroutinefunction(function := inner):
            return True
    return False


async def coroutine(scope: Scope, target: Target, call: Arguments) -> Any:
    return await act_async(_Call(scope, target, call))


def generator(scope: Scope, target: Target, call: Arguments) -> Generator[Any, Any, Any]:
    return (yield from act(_Generator(scope, target, call)))


def async_generator(scope: Scope, target: Target, call: Arguments) -> AsyncGenerator[Any, Any]:
    return relayed(lambda: act_async(_AsyncGenerator(scope, target, call)))


async def relayed(start: Callable[[], Awaitable[Any]]) -> AsyncGenerator[Any, Any]:
    """`yield from` either kind of generator, which an async one has no syntax for."""
    items = await start()
    if isinstance(items, Generator):
        for item in items:
            yield item
        return
    resume = first_item(items)
    while True:
        try:
            item = await resume
        except StopAsyncIteration:
            return
        try:
            sent = yield item
            resume = anext(items) if sent is None else items.asend(sent)
        except BaseException as thrown:
            if not isinstance(items, AsyncGenerator):
                raise
            resume = items.athrow(thrown)
