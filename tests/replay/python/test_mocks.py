"""Scripted models, and tools that are mocked by name or by import path."""

import asyncio
import contextlib
import inspect
import itertools
import json
import os
import re
import sys
import threading
import types

import openai
import pytest

import wakeline
from provider import chat
from wakeline.testing import ReplayMiss, ReplayWarning, auto, mock, offline, record, sequence


async def test_a_script_is_rendered_for_the_client(model, provider):
    script = [
        {"tool": "trains", "args": {"city": "Bergen"}},
        {"text": "Take R63.", "usage": {"input_tokens": 7, "output_tokens": 3}},
        {"error": {"status": 429, "message": "Slow down"}},
    ]
    with mock(llm=script) as run:
        await model.say()
        assert [(name, json.loads(a)) for name, a in model.calls] == [
            ("trains", {"city": "Bergen"})
        ]
        assert await model.say() == "Take R63."
        with pytest.raises(model.sdk.RateLimitError, match="Slow down"):
            await model.say()
    assert [step.source for step in run.steps] == ["mock"] * 3
    assert not provider.requests


async def test_a_function_sees_the_messages_and_the_tools(model):
    def reply(messages, tools):
        return f"{messages[-1]['parts'][0]['content']} {tools[0]['name']}"

    async def awaited(messages, tools):
        await asyncio.sleep(0)
        return reply(messages, tools)

    with mock(llm=[reply, awaited]):
        assert [await model.say("a"), await model.say("b")] == ["a trains", "b trains"]
    with mock(llm=auto()):
        await model.say()
    assert isinstance(json.loads(model.calls[0][1])["city"], str)


@pytest.mark.parametrize(
    ("function", "error"), [(lambda *_: 1 / 0, ZeroDivisionError), (lambda *_: 7, ValueError)]
)
def test_a_function_that_fails_fails_the_block_and_is_not_retried(ask, function, error):
    with pytest.raises(error), mock(llm=function) as run, contextlib.suppress(openai.APIError):
        ask()
    assert (len(run.steps), run.status) == (1, "error")


def test_replies_are_constant_chosen_by_content_or_used_up(ask):
    with mock(llm="Yes"):
        assert [ask(), ask()] == ["Yes", "Yes"]
    chosen = [{"when": "train", "text": "R63"}, {"when": re.compile("^BUS", re.I), "text": "B1"}]
    with mock(llm=[*chosen, "Else"]):
        assert [ask("bus?"), ask("a train"), ask("x"), ask("train")] == ["B1", "R63", "Else", "R63"]
    with pytest.raises(ReplayMiss, match="used up"), mock(llm=sequence("one")):
        ask(), ask()
    with pytest.warns(ReplayWarning, match="reply 2"), mock(llm=["one", "two"]):
        ask()


def test_a_model_with_no_http_is_mocked_too():
    @wakeline.step(kind="llm")
    def local(messages):
        raise AssertionError

    with mock(llm=["one", lambda messages, _: str(len(messages))]):
        assert [local([{"role": "user", "content": "Hi"}]) for _ in range(2)] == ["one", "1"]


class Shop:
    @wakeline.tool
    def search(self, query, limit=1):
        return "live"

    @wakeline.tool
    async def fetch(self, url):
        return "live"

    @wakeline.tool
    def rows(self):
        yield "live"

    @wakeline.tool
    async def async_rows(self):
        yield "live"


def test_a_tool_is_mocked_by_value_function_error_or_sequence():
    value, error, shop = object(), KeyError("gone"), Shop()
    answers = sequence(
        value,
        [1, 2],
        None,
        lambda query, limit: query * limit,
        lambda self, q: self,
        error,
        OSError,
    )
    with mock(tools={"search": answers}) as run:
        assert [shop.search("a") for _ in range(3)] == [value, [1, 2], None]
        assert (shop.search("a", limit=2), shop.search("a")) == ("aa", shop)
        with pytest.raises(KeyError) as caught:
            shop.search("a")
        with pytest.raises(OSError):  # noqa: PT011
            shop.search("a")
    assert (caught.value, run.served) == (error, 7)
    with pytest.raises(ReplayMiss, match="used up"), mock(tools={"sea*": iter([1])}):
        shop.search("a"), shop.search("a")
    with mock(tools={"search": itertools.count()}):
        assert [shop.search("a"), shop.search("a")] == [0, 1]


async def test_each_kind_of_function_takes_each_kind_of_mock():
    async def awaited(*args):
        return args

    async def streamed():
        yield 3

    shop = Shop()
    rows = sequence([1, 2], lambda: iter("ab"), streamed)
    with mock(tools={"search": awaited, "fetch": sequence(awaited, len), "*rows": rows}):
        assert (shop.search("a"), await shop.fetch("b"), await shop.fetch("cd")) == (
            ("a",),
            ("b",),
            2,
        )
        assert list(shop.rows()) == [1, 2]
        assert [row for _ in range(2) async for row in shop.async_rows()] == ["a", "b", 3]


def test_unmocked_tools_run_or_fail_and_inner_mocks_win():
    with mock(tools={"fetch": 1}):
        assert Shop().search("a") == "live"
    with pytest.raises(ReplayMiss, match="search has no mock"), mock(unmocked="fail"):
        Shop().search("a")
    with mock(tools={"search": 1, "rows": [1]}) as outer, mock(tools={"search": 2}) as inner:
        assert (Shop().search("a"), list(Shop().rows())) == (2, [1])
    assert inner.id == outer.id


@pytest.fixture
def billing(monkeypatch):
    module = types.ModuleType("billing")
    monkeypatch.setitem(sys.modules, "billing", module)

    async def refund(amount):
        return "live"

    class Till:
        open = classmethod(lambda cls, drawer: "live")

        def count(self, coin):
            return "live"

    module.charge, module.refund, module.Till = lambda amount: "live", refund, Till
    return module


async def test_an_undecorated_function_is_mocked_by_its_path(billing):
    before = vars(billing).copy(), dict(vars(billing.Till))
    tools = {
        "billing.charge": lambda amount: -amount,
        "billing:refund": 2,
        "billing.Till.open": 3,
        "billing:Till.count": lambda coin: coin,
        "calendar.create": "only a name",
        "files.read": "only a name",
    }
    with mock(tools=tools) as run:
        assert inspect.iscoroutinefunction(billing.refund)
        assert (billing.charge(1), await billing.refund(1)) == (-1, 2)
        assert (billing.Till.open(1), billing.Till().count(4)) == (3, 4)
    first = run.steps[0]
    assert (first.kind, first.name, first.input) == ("tool", "billing.charge", {"amount": 1})
    assert (vars(billing), dict(vars(billing.Till))) == before
    with pytest.raises(wakeline.UsageError, match="chrage"), mock(tools={"billing.chrage": 1}):
        pass


def test_a_path_is_mocked_only_for_its_own_block(billing, store):
    together, seen = threading.Barrier(3), {}

    def test(name, rules):
        with rules:
            together.wait()
            seen[name] = billing.charge(1)
            together.wait()

    rules = {n: mock(tools={"billing.charge": n}) for n in "ab"} | {"c": contextlib.nullcontext()}
    threads = [threading.Thread(target=test, args=pair) for pair in rules.items()]
    for act in (threading.Thread.start, threading.Thread.join):
        [*map(act, threads)]
    assert (seen, len(store.runs())) == ({"a": "a", "b": "b", "c": "live"}, 2)


def test_keys_are_lent_only_while_nothing_can_go_live(path, monkeypatch):
    monkeypatch.setenv("ANTHROPIC_API_KEY", "mine")
    with mock(llm="Hi"):
        with mock(llm="Hi"):
            pass
        assert os.environ["OPENAI_API_KEY"]
    assert os.environ["ANTHROPIC_API_KEY"] == "mine"
    with record(path):
        assert "OPENAI_API_KEY" not in os.environ


def test_offline_blocks_live_calls_and_can_be_lifted(ask, provider, path):
    provider.reply(chat("live"))
    with pytest.raises(ReplayMiss, match="blocked"), offline(), record(path):  # noqa: SIM117
        with contextlib.suppress(openai.APIError):
            ask()
    assert not path.exists()
    with offline() as block:
        assert (mock(llm="Hi")(ask)(), offline(False)(ask)()) == ("Hi", "live")
    assert block.id is None


@pytest.fixture
@mock(llm="sync")
def mocked(ask):
    yield ask  # noqa: PT022


@pytest.fixture
@mock(tools={"search": "async"})
async def async_mocked():
    yield Shop()  # noqa: PT022


async def test_rules_decorate_fixtures(mocked, async_mocked):
    assert (mocked(), async_mocked.search("a")) == ("sync", "async")


@mock(llm="Hi")
def test_rules_decorate_a_test_that_has_fixtures(ask):
    assert ask() == "Hi"


def test_a_trial_reads_as_its_run_while_it_is_open():
    with mock(tools={"search": 1}) as run:
        assert run.steps == []
        Shop().search("a")
        assert (len(run.steps), run.status) == (1, "running")
        with pytest.raises(wakeline.UsageError, match="ended"):
            _ = run.unused
    assert (run.status, isinstance(run, wakeline.Run)) == ("ok", True)
