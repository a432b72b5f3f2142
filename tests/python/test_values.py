"""Any value is recorded in a readable form, and is left as it was."""

import collections
import collections.abc
import dataclasses
import datetime
import decimal
import enum
import io
import json
import os
import pathlib
import types
import uuid

import numpy
import pydantic
import pytest

import wakeline


@dataclasses.dataclass
class Seat:
    row: int
    tags: set


class Booking(pydantic.BaseModel, extra="allow"):
    seat: Seat
    day: datetime.date


class Colour(enum.Enum):
    RED = "red"
    MIXED = (1, 2)


class Level(enum.IntEnum):
    HIGH = 3


class Plain:
    def __init__(self):
        self.shown, self._private = 1, 2

    @property
    def costly(self):
        raise AssertionError("a property was read")


class Slotted:
    __slots__ = ("set", "unset")

    def __init__(self):
        self.set = 1


class Shown:
    def __init__(self, text):
        self.text = text

    def __repr__(self):
        return self.text


class BrokenRepr:
    def __repr__(self):
        raise RuntimeError


class BrokenAttributes:
    def __getattribute__(self, name):
        raise RuntimeError


@pytest.fixture
def recorded(store):
    """Passes a value through a tool, and gives what the store has for it."""

    def recorded(value):
        assert wakeline.tool("identity")(lambda value: value)(value) is value
        step = store.step()
        json.dumps(step.to_dict(), allow_nan=False, ensure_ascii=False).encode()
        assert step.status == "ok"
        return step.output

    return recorded


def test_values_are_recorded_as_they_were_at_the_time(store):
    @wakeline.tool
    def extend(history):
        history[0]["seen"] = True
        history.append("reply")
        return history

    extend([{"seen": False}]).clear()
    assert store.step().input == {"history": [{"seen": False}]}
    assert store.step().output == [{"seen": True}, "reply"]


def test_a_yielded_item_is_recorded_as_it_was_when_yielded(store):
    @wakeline.step
    def growing():
        items = []
        for n in range(2):
            items.append(n)
            yield items

    list(growing())
    assert store.step().output == [[0], [0, 1]]


VALUES = {
    "floats": ([float("nan"), float("inf"), -float("inf")], ["NaN", "Infinity", "-Infinity"]),
    "integers": ([2**64 - 1, 2**64, -(2**70)], [2**64 - 1, str(2**64), str(-(2**70))]),
    "keys": ({(1, 2): "a", 3: "b", None: "c"}, {"[1,2]": "a", "3": "b", "null": "c"}),
    "clashing keys": ({"1": "a", 1: "b"}, {"1": "a", "1 (2)": "b"}),
    "surrogates": ({"k\udc00": "a\ud800b"}, {"k\ufffd": "a\ufffdb"}),
    "control characters": ('a\0b\x1b"\\', 'a\0b\x1b"\\'),
    "bytes": (
        [b"text", b"\xff\0", bytearray(b"a"), memoryview(b"b")],
        ["text", "base64:/wA=", "a", "b"],
    ),
    "chinese and emoji": ("你好 👩‍👩‍👧", "你好 👩‍👩‍👧"),
    "dataclass": (Seat(7, {"b", "a"}), {"row": 7, "tags": ["a", "b"]}),
    "pydantic": (
        Booking(seat=Seat(7, set()), day=datetime.date(2026, 1, 5), note="extra"),
        {"seat": {"row": 7, "tags": []}, "day": "2026-01-05", "note": "extra"},
    ),
    "times": (
        [datetime.datetime(2026, 1, 5, 10, tzinfo=datetime.timezone.utc), datetime.timedelta(1)],
        ["2026-01-05T10:00:00+00:00", 86400],
    ),
    "enums": ([Colour.RED, Colour.MIXED, Level.HIGH], ["red", "MIXED", 3]),
    "named tuple": (collections.namedtuple("Point", "x y")(1, 2), {"x": 1, "y": 2}),
    "collections": (
        [collections.deque([1]), collections.Counter("aa"), frozenset([2]), {"k": 1}.keys()],
        [[1], {"a": 2}, [2], ["k"]],
    ),
    "mappings": (
        [collections.UserDict(a=1), collections.ChainMap({"a": 1}), types.MappingProxyType({})],
        [{"a": 1}, {"a": 1}, {}],
    ),
    "texts": (
        [uuid.UUID(int=1), decimal.Decimal("1.10"), pathlib.PurePosixPath("/a")],
        [str(uuid.UUID(int=1)), "1.10", "/a"],
    ),
    "exception": (ValueError("bad"), {"type": "ValueError", "message": "bad"}),
    "numpy": (
        [numpy.arange(4).reshape(2, 2), numpy.float32(0.5), numpy.int64(3), numpy.bool_(True)],
        [[[0, 1], [2, 3]], 0.5, 3, True],
    ),
    "large array": (numpy.zeros((500, 500)), "<ndarray (500, 500) float64>"),
    "objects": ([Plain(), Slotted(), object()], [{"shown": 1}, {"set": 1}, "<object>"]),
    "own repr": (Shown("Train(7)"), "Train(7)"),
    "broken objects": ([BrokenRepr(), BrokenAttributes()], ["<BrokenRepr>", "<BrokenAttributes>"]),
    "code": ([json.loads, Seat], ["<function loads>", "<type Seat>"]),
    "secret": (pydantic.SecretStr("hunter2"), "SecretStr('**********')"),
    "environment": (os.environ, "<_Environ>"),
}


@pytest.mark.parametrize("name", VALUES)
def test_a_value_has_a_readable_form(store, recorded, name):
    value, expected = VALUES[name]
    assert recorded(value) == expected
    assert store.step().input == {"value": expected}
    assert store.get().complete


def test_an_ordered_dict_keeps_its_order(recorded):
    ordered = collections.OrderedDict(a=1, b=2)
    ordered.move_to_end("a")
    assert list(recorded(ordered)) == ["b", "a"]


def test_a_cycle_is_marked_and_a_shared_value_is_not(recorded):
    shared, seat = [1], Seat(1, set())
    seat.tags = seat
    cycle = {"twice": [shared, shared], "seat": seat}
    cycle["self"] = cycle
    assert recorded(cycle) == {
        "twice": [[1], [1]],
        "seat": {"row": 1, "tags": "[cycle]"},
        "self": "[cycle]",
    }


@pytest.mark.parametrize("nest", [lambda v: [v], lambda v: {"k": v}, lambda v: Seat(1, v)])
def test_10000_levels_are_cut(store, recorded, nest):
    value = None
    for _ in range(10_000):
        value = nest(value)
    assert "[cut: too deep]" in str(recorded(value))
    assert not store.get().complete


def test_references_that_multiply_are_cut(store):
    value = ["leaf"]
    for _ in range(60):
        value = [value, value]
    wakeline.event("doubling", output=value)
    run = store.get()
    assert "[cut: too large]" in str(run.steps[0].output)
    assert not run.complete


def test_an_integer_too_long_to_print_is_no_error(recorded):
    assert isinstance(recorded(10**5000), str)


def test_iterators_and_files_are_not_consumed(recorded, tmp_path):
    (path := tmp_path / "lines").write_text("a\nb\n")
    with path.open() as file:
        lines = ["a\n", "b\n"]
        for source in (file, io.StringIO("a\nb\n"), iter(lines), (line for line in lines)):
            assert recorded(source) == f"<{type(source).__name__}>"
            assert list(source) == lines


async def test_an_async_stream_is_not_consumed(recorded):
    async def numbers():
        yield 1

    assert recorded(stream := numbers()) == "<async_generator>"
    assert [n async for n in stream] == [1]


def test_lazy_collections_are_not_loaded(recorded):
    loads = []

    class Query:
        def __iter__(self):
            loads.append("rows")

        def __repr__(self):
            loads.append("rows")

    class Shelf(collections.abc.Mapping):
        def __getitem__(self, key):
            loads.append(key)

        def __iter__(self):
            return iter(["remote"])

        def __len__(self):
            return 1

    class Cache(collections.OrderedDict):
        def __getitem__(self, key):
            loads.append(key)

    assert recorded([Query(), Shelf(), Cache(a=1)]) == ["<Query>", "<Shelf>", {"a": 1}]
    assert loads == []


def test_a_long_summary_in_chinese_keeps_its_start(recorded):
    assert recorded(Shown("你好🌍" * 400)).startswith("你好🌍" * 100)


def test_a_long_summary_is_not_cut_inside_a_secret(recorded):
    assert "aB3" not in recorded(Shown("word " * 97 + "sk-proj-" + "aB3dE6gH9j" * 5))


def test_text_past_the_size_limit_is_cut_between_characters(store):
    wakeline.event("huge", output="你🌍" * 5_000_000)
    run = store.get()
    kept, _, marker = run.steps[0].output.partition("[")
    assert (set(kept), marker, run.complete) == ({"你", "🌍"}, "cut: too large]", False)


def test_chinese_and_emoji_are_shown_unescaped(project):
    project.python("import wakeline; wakeline.event('问候', output='你好🌍')")
    assert "你好🌍" in project.cli("show", "--json").stdout
    assert "问候" in project.cli("show").stdout
