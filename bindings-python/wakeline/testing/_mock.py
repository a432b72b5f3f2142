"""`mock`: hands the core what is data, and keeps here what is the user's objects and functions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from .. import _native
from .._answers import Host, hosts, mocked
from .._context import current
from .._errors import ReplayMiss, UsageError
from . import _functions
from ._replay import as_text
from ._trial import Options, Rules, Trial

Reply = str | Mapping[str, Any]
Model = Callable[[list[dict[str, Any]], list[dict[str, Any]]], Any]

# An iterator with more items than this is taken to be endless, and is not handed to the core.
_MAX_ITEMS = 1_000
_numbers = itertools.count(1)


class _Sequence(NamedTuple):
    answers: tuple[Any, ...]


def sequence(*answers: object) -> _Sequence:
    """An answer for each call in turn: values, exceptions or functions. So is an iterator."""
    return _Sequence(answers)


def auto() -> Reply:
    """A model that calls each offered tool once, with arguments that fit it, and then answers."""
    return {"auto": True}


def mock(
    llm: Reply | Model | Iterable[Reply | Model] | _Sequence | None = None,
    tools: Mapping[str, object] | None = None,
    *,
    unmocked: Literal["run", "fail"] = "run",
    judge: Reply | Sequence[Reply] | None = None,
    user: Reply | Sequence[Reply] | None = None,
) -> Rules:
    """Answer model calls and tools without running them.

    `llm` is a reply for every call, a list of replies, a function of the messages and the tools,
    or `auto()`. A reply is text, or a dict of `text`, `tool` and `args`, `tools`, `reasoning`,
    `usage`, `error` and `when`.

    `tools` maps a name to a value, a function, an exception or a `sequence`. The name may hold `*`,
    or be an import path, such as "shop.billing.charge", of a function that is not decorated.

    `judge` and `user` are replies of the judge and of a simulated user, which `llm` leaves alone.
    """
    if not isinstance(tools, Mapping | None):
        raise UsageError(f"tools maps each name to its mock, and is no {type(tools).__name__}")
    model = _Sequence(tuple(llm)) if type(llm) in (list, tuple) else _settled(llm)  # type: ignore[arg-type]
    mocks = {name: _settled(given) for name, given in (tools or {}).items()}

    def prepare(trial: Trial) -> Options:
        def host(it: object) -> dict[str, object]:
            hosts[number := next(_numbers)] = Host(it, trial._failures)
            trial._undo.callback(hosts.pop, number)
            return {"host": number}

        def turn(reply: object) -> object:
            if isinstance(reply, Mapping):
                return {key: as_text(value) for key, value in reply.items()}
            return host(reply) if callable(reply) else reply

        def leaf(it: object) -> object:
            return host(it) | ({"value": it} if _is_plain(it) else {})

        for name in mocks:
            trial._undo.enter_context(_functions.as_tool(name, trial._surrounds_caller))
        replies = [*map(turn, model.answers)] if isinstance(model, _Sequence) else turn(model)
        leaves = {
            name: {"sequence": [*map(leaf, it.answers)]} if isinstance(it, _Sequence) else leaf(it)
            for name, it in mocks.items()
        }
        asides = {"judge": judge, "user": user}
        return {"mock": {"llm": replies, "tools": leaves, "unmocked": unmocked, **asides}}

    return Rules(prepare)


def _settled(given: object) -> object:
    """An iterator is read once, so that each use of the rules starts from its first item."""
    # A file is an iterator too, and a Mock can pass for one.
    if not isinstance(given, Iterator) or hasattr(given, "read") or callable(given):
        return given
    if len(first := tuple(itertools.islice(given, _MAX_ITEMS))) < _MAX_ITEMS:
        return _Sequence(first)
    items = itertools.chain(first, given)

    def draw(*args: Any, **kwargs: Any) -> Any:
        for item in items:
            return mocked(item, lambda function: function(*args, **kwargs))
        raise ReplayMiss(_native.miss(current.get(), "a mock's iterator is used up"))

    return draw


def _is_plain(value: object, depth: int = 32) -> bool:
    if type(value) is dict:
        return all(type(key) is str for key in value) and _is_plain([*value.values()], depth)
    if type(value) is list:
        return depth > 0 and all(_is_plain(item, depth - 1) for item in value)
    return value is None or type(value) in (str, int, float, bool)
