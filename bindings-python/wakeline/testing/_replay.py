"""`record`, `replay`, `repeat`, `fault`, `offline` and `policy`, as the core's options."""

from __future__ import annotations

import contextlib
import inspect
import os
import re
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypedDict, overload

from .._errors import UsageError
from ._trial import Rules, Trial

if TYPE_CHECKING:
    from typing_extensions import Unpack

Selector = str | int
Source = str | os.PathLike[str]
Live = Literal["llm", "tool", "http"]
Ignored = str | re.Pattern[str]

_FLAGS = {re.IGNORECASE: "i", re.MULTILINE: "m", re.DOTALL: "s", re.VERBOSE: "x"}


class ReplayOptions(TypedDict, total=False):
    from_: Selector | None
    """Replay up to this step, and go live from it."""
    set: Mapping[Any, object] | None
    """Results by selector. Those steps are skipped."""
    edit: Mapping[Any, Mapping[str, object]] | None
    """Changes by selector, each merged into a step's input."""
    live: Live | Iterable[Live] | None
    """The kinds of step that really run."""
    ignore: Ignored | Iterable[Ignored] | None
    """What may differ from the recording: paths such as "metadata.*", or patterns."""
    pace: bool
    """Take as long as the recorded steps did."""
    strict: bool
    """Fail if answers are left unused."""
    allow_masked: bool
    """Let a step go live with a value that the recording holds only masked or cut."""


def record(path: Source) -> Rules:
    """Run live, and write the recording `path` unless the block fails."""
    options = {"record": _path(path)}
    return Rules(lambda _: options)


def replay(source: Source, **options: Unpack[ReplayOptions]) -> Rules:
    """Answer model calls and tools from a recording, or from the stored run with this id."""
    given = {"replay": _path(source), **replay_options(options)}
    return Rules(lambda _: given)


def fault(
    selector: Selector,
    kind: str,
    *,
    probability: float | None = None,
    seed: int = 0,
    seconds: float | None = None,
) -> Rules:
    """Break the selected steps, be they live, mocked or replayed. `seconds` pass first."""
    chance = {"probability": probability, "seed": seed}
    rule = {"select": str(selector), "kind": kind, "seconds": seconds, **chance}
    return Rules(lambda _: {"faults": [rule]})


def offline(blocked: bool = True) -> Rules:
    """Fail on any model call that would go live. `offline(False)` lifts that for a block inside."""
    return Rules(lambda _: {"offline": bool(blocked)})


def policy(rules: Source | Mapping[str, object]) -> Rules:
    """Enforce a policy file, or what one would hold. The block raises `PolicyViolation`."""
    options = {"policy": dict(rules) if isinstance(rules, Mapping) else _path(rules)}
    return Rules(lambda _: options)


@overload
def repeat(  # type: ignore[overload-overlap]
    n: int,
    function: Callable[[], Awaitable[object]],
    source: Source,
    **options: Unpack[ReplayOptions],
) -> Coroutine[Any, Any, Counter[str]]: ...
@overload
def repeat(
    n: int, function: Callable[[], object], source: Source, **options: Unpack[ReplayOptions]
) -> Counter[str]: ...
def repeat(n: int, function: Callable[[], Any], source: Source, **options: Any) -> Any:
    """Replay `source` `n` times through `function`, and count the runs by how they came out.

    A failure or a miss is an outcome too. For an `async def` function, await this.
    """
    if not isinstance(n, int) or n < 1:
        raise UsageError(f"repeat takes a count of 1 or more, not {n!r}")
    given = {"replay": _path(source), "fresh": True, **replay_options(options)}
    counts = Counter[str]()

    @contextlib.contextmanager
    def counted() -> Iterator[Trial]:
        # Only what fails once the trial has begun is an outcome.
        with contextlib.ExitStack() as stack:
            trial = stack.enter_context(Rules(lambda _: given))
            with contextlib.suppress(Exception), stack.pop_all():
                yield trial
        counts[trial._native.outcome()] += 1

    async def awaited() -> Counter[str]:
        for _ in range(n):
            with counted() as trial:
                trial.output = await function()
        return counts

    if inspect.iscoroutinefunction(function):
        return awaited()
    for _ in range(n):
        with counted() as trial:
            trial.output = function()
        if inspect.iscoroutine(result := vars(trial).get("output")):
            result.close()
            raise UsageError(
                "repeat takes an `async def` function, not one that returns a coroutine"
            )
    return counts


def replay_options(given: Mapping[str, Any]) -> dict[str, object]:
    if unknown := given.keys() - ReplayOptions.__annotations__.keys():
        known = ", ".join(ReplayOptions.__annotations__)
        raise UsageError(f"a replay has no option {min(unknown)!r}. It has {known}")
    options = {name.rstrip("_"): value for name, value in given.items() if value is not None}
    convert: dict[str, Callable[[Any], object]] = {
        "from": str,
        "set": _by_selector,
        "edit": _by_selector,
        "live": _listed,
        "ignore": lambda rules: [*map(as_text, _listed(rules))],
    }
    return {name: convert.get(name, bool)(value) for name, value in options.items()}


def as_text(pattern: object) -> object:
    if not isinstance(pattern, re.Pattern):
        return pattern
    flags = "".join(letter for flag, letter in _FLAGS.items() if pattern.flags & flag)
    return f"/(?{flags}){pattern.pattern}/" if flags else f"/{pattern.pattern}/"


def _by_selector(values: object) -> dict[str, object]:
    if not isinstance(values, Mapping):
        raise UsageError(f'`set` and `edit` go by selector, as in {{"tool:search": …}}: {values!r}')
    return {str(selector): value for selector, value in values.items()}


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _path(source: object) -> str:
    if not isinstance(source, str | os.PathLike):
        raise UsageError(f"expected a recording's path or a run's id, not {source!r}")
    return os.fsdecode(source)
