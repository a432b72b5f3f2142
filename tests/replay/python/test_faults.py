"""Each fault, on live, mocked and replayed steps, with the SDK's own exceptions."""

import contextlib
import json
import time

import httpx2
import pytest

import wakeline
from provider import chat
from wakeline.testing import FaultError, ReplayWarning, fault, mock, record, replay

TEXT = ("The train leaves ", "at 08:25 ", "from track 3.")
CALL = [("trains", {"city": "Bergen"})]


@pytest.mark.parametrize(
    ("kind", "error"),
    [
        ("timeout", "APITimeoutError"),
        ("rate_limit", "RateLimitError"),
        ("error", "InternalServerError"),
        ("auth", "AuthenticationError"),
    ],
)
async def test_a_failed_call_raises_the_sdks_own_error(model, provider, kind, error):
    with fault("llm", kind) as run, pytest.raises(getattr(model.sdk, error)):
        await model.say()
    assert [(step.source, step.status) for step in run.steps] == [("fault", "error")]
    assert not provider.requests


async def test_a_live_reply_is_spoilt(model, provider):
    async def spoilt(kind, tools=()):
        provider.reply(model.reply(*(() if tools else TEXT), tools=tools))
        with fault("llm", kind) as run:
            await model.say()
        assert [step.source for step in run.steps] == ["fault"]
        return model.text

    whole = "".join(TEXT)
    assert await spoilt("empty") == ""
    assert await spoilt("refuse") not in ("", whole)
    assert await spoilt("hallucinate") not in ("", whole)
    assert whole.startswith(await spoilt("truncate"))
    assert model.text != whole
    assert model.finish in ("length", "max_tokens")
    await spoilt("unknown_tool", CALL)
    assert model.calls[0][0] != "trains"
    await spoilt("bad_arguments", CALL)
    assert model.calls[0][0] == "trains"
    with contextlib.suppress(ValueError):
        assert json.loads(model.calls[0][1]) != CALL[0][1]
    with pytest.raises(json.JSONDecodeError):
        await spoilt("malformed")
    with pytest.raises((model.sdk.APIConnectionError, httpx2.RemoteProtocolError)) as faulted:
        await spoilt("disconnect")
    assert whole.startswith(model.text)
    provider.reply(model.streamed(*TEXT).cut(after=3))
    with pytest.raises(faulted.type):
        await model.say()


@pytest.mark.parametrize("kind", ["timeout", "rate_limit", "error", "disconnect"])
def test_a_fault_does_not_use_up_the_answer(provider, path, ask, gpt, kind, monkeypatch):
    monkeypatch.setattr(gpt, "_calculate_retry_timeout", lambda *_, **__: 0)
    provider.reply(chat("Hi"))
    record(path)(ask)()
    for rules in (replay(path), mock(llm=["Hi"])):
        with rules as run, fault("llm@1", kind):
            assert ask() == "Hi"
        assert [step.status for step in run.steps] == ["error", "ok"]
    assert len(provider.requests) == 1


FOUND = {"trains": ["R63", "R64", "R65", "R66"], "count": 4, "at": "2026-01-05T10:00:00Z"}


@wakeline.tool
def trains():
    return FOUND


@wakeline.tool("trains")
async def async_trains():
    return FOUND


@pytest.fixture(params=["live", "mock", "replay"])
def source(request, path):
    record(path)(trains)()
    rules = {"live": contextlib.nullcontext(), "mock": mock(tools={"trains": FOUND})}
    return rules.get(request.param) or replay(path)


@pytest.mark.parametrize(
    ("kind", "error", "status"),
    [
        ("timeout", TimeoutError, None),
        ("error", FaultError, 500),
        ("rate_limit", FaultError, 429),
        ("auth", FaultError, 401),
    ],
)
def test_a_tool_fails_and_then_works(source, kind, error, status):
    with source, fault("tool:trains@1", kind):
        with pytest.raises(error) as caught:
            trains()
        assert trains() == FOUND
    assert getattr(caught.value, "status", None) == status


@pytest.mark.parametrize(
    ("kind", "is_spoilt"),
    [
        ("empty", lambda it: it == {}),
        ("null", lambda it: it is None),
        ("malformed", lambda it: isinstance(it, str)),
        ("wrong_type", lambda it: it != FOUND),
        ("missing_field", lambda it: it.keys() < FOUND.keys()),
        ("partial", lambda it: 2 < len(str(it)) < len(str(FOUND))),
        ("huge", lambda it: len(str(it)) > 100_000),
        ("stale", lambda it: it["at"] < FOUND["at"]),
        ("injection", lambda it: "instructions" in str(it).lower()),
    ],
)
async def test_a_tools_result_is_spoilt(source, kind, is_spoilt):
    with source, fault("tool@1", kind) as run:
        result = await async_trains()
        assert trains() == FOUND
    assert is_spoilt(result), result
    assert (run.steps[0].source, run.steps[0].output) == ("fault", result)


async def test_slow_waits_in_every_kind_of_step():
    started = time.monotonic()
    with fault("tool", "slow", seconds=0.05):
        assert trains() == await async_trains() == FOUND
        async with wakeline.tool("block"):
            pass
    assert time.monotonic() - started >= 0.15


async def test_generators_and_blocks_have_faults():
    @wakeline.tool
    def rows():
        yield from range(8)

    @wakeline.tool
    async def async_rows():
        for row in range(8):
            yield row

    with fault("tool", "partial"):
        assert 0 < len(list(rows())) == len([row async for row in async_rows()]) < 8
    with fault("tool", "error") as run:
        with pytest.raises(FaultError):
            next(rows())
        with pytest.raises(FaultError), wakeline.tool("block"):
            pytest.fail("the body ran")
        wakeline.event("after")
    assert [(s.status, s.parent) for s in run.steps] == [("error", None)] * 2 + [("ok", None)]


def test_a_seed_repeats_its_draws():
    def draws(seed):
        with fault("tool", "null", probability=0.5, seed=seed):
            return [trains() is None for _ in range(40)]

    assert draws(1) == draws(1) != draws(2)
    assert 8 < sum(draws(1)) < 32


def test_a_fault_that_is_unknown_or_meets_no_step_is_not_silent():
    with pytest.raises(wakeline.UsageError, match="rate_limit"), fault("llm", "ratelimit"):
        pass
    with pytest.warns(ReplayWarning, match="tool:book"), fault("tool:book", "error"):
        trains()
