"""A fork changes one thing in a run, and nothing goes live unless it is asked to."""

import dataclasses
import itertools

import pydantic
import pytest

import wakeline
from provider import chat
from wakeline.testing import ReplayMiss, mock, record, repeat, replay

KEY = "sk-proj-" + "a1B2c3D4e5" * 5


@pytest.fixture
def trip(provider, ask, path):
    """A recorded agent: llm, tool, llm. `ran` lists what has really happened since."""

    @wakeline.tool
    def trains(city):
        agent.ran.append(city)
        return f"R63 to {city}"

    def agent():
        return ask(f"Book {trains(ask('Where?'))}")

    def answer(request):
        agent.ran.append(prompt := request.json["messages"][0]["content"])
        return chat("Bergen" if prompt == "Where?" else f"{request.json['model'][:6]}: {prompt}")

    agent.ran, provider.handler = [], answer
    with record(path) as agent.original:
        agent()
    agent.ran.clear()
    return agent


@pytest.mark.parametrize(
    ("options", "ran"),
    [
        ({}, []),
        ({"from_": "tool:trains"}, ["Bergen", "Book R63 to Bergen"]),
        ({"from_": 2}, ["Book R63 to Bergen"]),
        ({"live": "llm"}, ["Where?", "Book R63 to Bergen"]),
        ({"live": ["tool"]}, ["Bergen"]),
        ({"set": {"tool:trains": "a bus"}, "from_": "llm@2"}, ["Book a bus"]),
        ({"set": {0: "Oslo"}, "from_": 1}, ["Oslo", "Book R63 to Oslo"]),
        ({"edit": {"tool": {"city": "Voss"}}, "from_": "tool"}, ["Voss", "Book R63 to Voss"]),
        ({"edit": {"llm@2": {"messages": {"0": {"content": "Hi"}}}}, "from_": 2}, ["Hi"]),
    ],
    ids=str,
)
def test_only_what_is_asked_for_runs(trip, path, options, ran):
    with replay(path, **options) as run:
        trip()
    assert (trip.ran, run.live, run.parent) == (ran, len(ran), trip.original.id)


def test_the_model_can_be_changed(trip, path):
    with replay(path, from_="llm@2", edit={"llm@2": {"model": "gpt-5-mini"}}) as run:
        assert trip() == "gpt-5-: Book R63 to Bergen"
    assert run.steps[2].input["model"] == "gpt-5-mini"


@pytest.mark.parametrize("options", [{"set": {"tool": "a bus"}}, {"edit": {1: {"city": "Voss"}}}])
def test_a_change_alone_takes_nothing_live(trip, path, options):
    with pytest.raises(ReplayMiss), replay(path, **options):
        trip()
    assert trip.ran == []


@dataclasses.dataclass(frozen=True)
class Leg:
    stops: tuple[str, ...]


class Plan(pydantic.BaseModel):
    legs: list[Leg]


async def test_an_edit_keeps_types_and_leaves_the_callers_objects_alone(path):
    class Planner:
        @wakeline.step
        async def plan(self, plan, /, *rest, options, limit=1):
            return plan, rest, options, limit

    plan, options = Plan(legs=[Leg(("Oslo", "Bergen"))]), {"fast": True, "via": ("Voss",)}
    with record(path):
        await Planner().plan(plan, 1, 2, options=options)
    change = {
        "plan": {"legs": {"0": {"stops": {"1": "Flåm"}}}},
        "rest": {"0": 9},
        "options": {"via": ["Gol"]},
        "limit": 5,
    }
    with replay(path, edit={"step:plan": change}):
        seen = await Planner().plan(plan, 1, 2, options=options)
    assert seen == (Plan(legs=[Leg(("Oslo", "Flåm"))]), (9, 2), {"fast": True, "via": ("Gol",)}, 5)
    assert (plan.legs[0].stops, options["via"]) == (("Oslo", "Bergen"), ("Voss",))


async def test_an_edited_generator_still_takes_what_is_sent(path):
    @wakeline.step
    async def add(start):
        try:
            yield start + (yield start)
        finally:
            closed.append(start)

    async def drive():
        items = add(1)
        seen = [await anext(items), await items.asend(5)]
        await items.aclose()
        return seen

    closed = []
    await record(path)(drive)()
    assert await replay(path, edit={"step": {"start": 10}})(drive)() == [10, 15]
    assert closed == [1, 10]


def test_a_masked_value_goes_live_only_with_consent(path):
    sent = []
    login, call = (
        wakeline.tool("login")(lambda: KEY),
        wakeline.tool("call")(lambda x: sent.append(x)),
    )
    with record(path):
        call(login())
    with pytest.raises(ReplayMiss, match="allow_masked"), replay(path, from_="tool:call"):
        call(login())
    assert sent == [KEY]
    with replay(path, from_="tool:call", set={"tool:login": "real"}):
        call(login())
    with replay(path, from_="tool:call", allow_masked=True):
        call(login())
    assert sent[1] == "real"
    assert sent[2] != KEY


async def test_repeat_counts_the_outcomes(trip, path):
    async def awaited():
        return trip()

    with mock(llm=itertools.cycle(["Bergen", "Yes", "Bergen", "Yes", "Oslo"])):
        counts = repeat(6, trip, path, live="llm")
    assert counts == {'ok: [trains] "Yes"': 4, "error: [trains] ReplayMiss": 2}
    assert [*(await repeat(2, awaited, path)).values()] == [2]
    assert trip.ran == []
    with pytest.raises(wakeline.WakelineError):
        repeat(2, trip, path.with_name("none.jsonl"))
