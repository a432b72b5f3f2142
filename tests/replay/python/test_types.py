"""Y9: a replayed tool gives back the same type, or says why it cannot."""

from __future__ import annotations

import asyncio
import collections
import contextlib
import dataclasses
import datetime
import decimal
import enum
import functools
import pathlib
import random
import uuid
from collections.abc import AsyncIterator, Iterator
from typing import NamedTuple, TypedDict

import attrs
import numpy
import pydantic
import pytest

import wakeline
from wakeline.testing import RecordedError, ReplayMiss, mock, record, register, replay

NOON = datetime.datetime(2026, 1, 5, 12, tzinfo=datetime.timezone.utc)


class Side(enum.Enum):
    WINDOW = "window"
    BOTH = ("window", "aisle")


class Place(NamedTuple):
    car: int
    side: Side


@dataclasses.dataclass(frozen=True, slots=True)
class Seat:
    place: Place
    until: datetime.datetime | None = None


@dataclasses.dataclass(frozen=True, slots=True)
class Sleeper(Seat):
    berth: str = "upper"


class Ticket(pydantic.BaseModel):
    code: str = pydantic.Field(alias="Code")
    seats: list[Seat]

    @pydantic.field_validator("code")
    @classmethod
    def prefixed(cls, code):
        return f"T-{code}"


@attrs.define
class Fare:
    amount: decimal.Decimal


class Order(TypedDict):
    tickets: dict[str, Ticket]
    fare: Fare


@pytest.fixture
def replayed(path):
    """Records a call of the function as a tool, and gives what the same call gives in a replay."""

    def replayed(function, consume=lambda result: result):
        tool = wakeline.tool(function)
        with record(path), contextlib.suppress(Exception):
            consume(tool())
        with replay(path) as run:
            result = consume(tool())
        assert [step.source for step in run.steps] == ["replay"]
        return result

    return replayed


@pytest.mark.parametrize(
    "value",
    [
        None,
        (1, ("a", [b"text", b"\x00\xff"])),
        {"at": NOON, "on": NOON.date(), "time": NOON.time(), "for": datetime.timedelta(hours=1)},
        [{1, 2}, frozenset({(1, 2)}), 2**70, 2**63, float("inf"), 1.0, 1j],
        {1: "a", (2, 3): (4,), None: {"5": 6}},
        [uuid.UUID(int=7), decimal.Decimal("1.10"), pathlib.Path("a/b")],
        [collections.OrderedDict(a=(1,)), collections.Counter("aab"), collections.deque([1])],
        numpy.array([[1, 2], [3, 4]]),
        [ValueError("returned")],
    ],
    ids=lambda value: repr(value)[:30],
)
def test_built_in_types_come_back(replayed, value):
    assert repr(replayed(lambda: value)) == repr(value)


def test_classes_that_the_annotation_reaches_come_back(replayed):
    seats = [Seat(Place(4, Side.WINDOW), NOON), Sleeper(Place(5, Side.BOTH))]
    order = {"tickets": {"ada": Ticket(Code="1", seats=seats)}, "fare": Fare(decimal.Decimal(9))}

    def book() -> Order | None:
        return order

    assert replayed(book) == order


def test_another_class_has_to_be_registered(replayed):
    class Receipt:
        def __init__(self):
            self.total = (1, 2)

    with pytest.raises(ReplayMiss, match=r"(?s)result\.0 was a .*Receipt.*register"):
        replayed(lambda: [Receipt()])
    register(Receipt)
    [receipt] = replayed(lambda: [Receipt()])
    assert (type(receipt), receipt.total) == (Receipt, (1, 2))


def test_a_recorded_name_is_never_imported(path):
    @wakeline.tool
    def seat():
        return Fare(1)

    with record(path):
        seat()
    path.write_text(path.read_text().replace(f"{__name__}.Fare", "argparse.Namespace"))
    with pytest.raises(ReplayMiss, match="Namespace"), replay(path), contextlib.suppress(Exception):
        seat()


def test_what_was_only_summarised_is_a_miss(replayed):
    with pytest.raises(ReplayMiss, match=r"result\.rows was recorded only as"):
        replayed(lambda: {"rows": iter([1])})


def test_plain_data_takes_the_annotated_type_if_it_fits(path):
    @wakeline.tool
    def seat() -> list[Seat]:
        return []

    with record(path):
        seat()
    given = [{"place": {"car": 1, "side": "window"}, "until": "2026-01-05T12:00:00Z"}]
    with replay(path, set={"tool": given}):
        assert seat() == [Seat(Place(1, Side.WINDOW), NOON)]
    with replay(path, set={"tool": [{"error": "full"}]}):
        assert seat() == [{"error": "full"}]


class Full(Exception):
    def __init__(self, train, seats):
        super().__init__(f"{train} has {seats} seats")


def raising(error):
    def tool():
        raise error

    return tool


@pytest.mark.parametrize(
    "error",
    [
        ValueError("no such city"),
        KeyError("city"),
        KeyError(3),
        FileNotFoundError(2, "No such file"),
        TimeoutError(),
        StopIteration("done"),
    ],
    ids=repr,
)
def test_a_built_in_exception_is_raised_again(replayed, error):
    with pytest.raises(type(error)) as caught:
        replayed(raising(error))
    assert repr(caught.value) == repr(error)


def test_another_exception_keeps_its_name_or_if_registered_its_class(replayed):
    with pytest.raises(RecordedError) as caught:
        replayed(raising(Full("R63", 0)))
    assert repr(caught.value) == "Full('R63 has 0 seats')"
    register(Full)
    with pytest.raises(Full, match=r"^R63 has 0 seats$"):
        replayed(raising(Full("R63", 0)))


def test_generators_yield_return_and_raise_as_they_did(replayed):
    def seats() -> Iterator[Seat]:
        yield Seat(Place(1, Side.WINDOW))
        yield (2,)
        return "end"

    def failing():
        yield 1
        raise ValueError("late")

    def returning():
        return (1, 2)
        yield

    def drain(generator):
        items = []
        try:
            while True:
                items.append(generator.send("sent" if items else None))
        except (StopIteration, ValueError) as end:
            return items, repr(end)

    for function in (seats, failing, returning):
        assert replayed(function, drain) == drain(function())


async def test_async_functions_and_those_behind_other_decorators(path):
    calls = []

    async def place() -> Place:
        calls.append(1)
        return Place(1, Side.WINDOW)

    async def places() -> AsyncIterator[Place]:
        yield await place()

    passing = functools.wraps(place)(lambda: place())
    waiting = functools.wraps(place)(lambda: asyncio.run(place()))
    tools = [wakeline.tool(function) for function in (place, passing, waiting, places)]
    for rules in (record, replay):
        with rules(path):
            results = [await tools[0](), await tools[1](), await asyncio.to_thread(tools[2])]
            results += [item async for item in tools[3]()]
        assert (results, len(calls)) == ([Place(1, Side.WINDOW)] * 4, 4)


def test_only_a_step_marked_for_replay_is_skipped(path):
    kept, again = (wakeline.step(str(on), replay=on)(random.random) for on in (True, False))
    with record(path):
        first = kept(), again()
        wakeline.event("seen", kind="tool")
    with replay(path):
        assert kept() == first[0]
        assert again() != first[1]
        wakeline.event("seen", kind="tool")


async def test_a_block_cannot_be_skipped_and_says_so(path):
    with record(path), wakeline.tool("book"):
        pass
    with pytest.raises(ReplayMiss, match="`with` block"), replay(path), wakeline.tool("book"):
        pytest.fail("the body ran")
    with pytest.raises(ReplayMiss, match="`with` block"), mock(tools={"book": 1}):
        async with wakeline.tool("book"):
            pytest.fail("the body ran")
