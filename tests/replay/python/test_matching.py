"""A replay gives each call its own answer, or says why it has none."""

import asyncio
import contextlib
import re
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import openai
import pytest

import wakeline
from provider import GPT, Provider, chat, chat_stream, failure, json_reply
from wakeline.testing import RecordingError, ReplayMiss, ReplayWarning, expect, record, replay

KEY = "sk-proj-" + "a1B2c3D4e5" * 5


def echo(request):
    return chat(request.json["messages"][-1]["content"].upper())


@pytest.fixture
def recorded(path, provider, ask):
    """Records the prompts, and then leaves the provider with nothing to say."""

    def recorded(*prompts):
        provider.handler = echo
        with record(path):
            for prompt in prompts:
                ask(prompt)
        provider.handler = None
        provider.requests.clear()

    yield recorded
    assert not provider.requests


async def test_a_call_replays_with_no_request(model, provider, path):
    provider.reply(model.reply("Hel", "lo"))
    async with record(path) as original:
        await model.say()
    async with replay(path) as run:
        assert await model.say() == "Hello"
    assert len(provider.requests) == 1
    assert (run.parent, run.served, run.live, run.unused) == (original.id, 1, 0, [])
    assert run.saved["tokens"] == 17
    assert [(step.source, step.llm.text) for step in run.steps] == [("replay", "Hello")]
    expect(run).no_errors()


def test_a_stored_run_replays_by_its_id(provider, ask, gpt):
    provider.reply(chat("Hi"))
    wakeline.wrap(gpt)
    with wakeline.run("trip") as original:
        ask()
    with replay(original.id[:10]) as run:
        run.output = ask()
    assert run.to_dict()["output"] == run["output"] == run.output == "Hi"


async def test_y1_concurrent_calls_in_another_order_get_their_own_answers(recorded, path, ask):
    prompts = [f"q{n}" for n in range(8)]
    recorded(*prompts)
    with replay(path):
        answers = await asyncio.gather(*(asyncio.to_thread(ask, p) for p in reversed(prompts)))
    assert answers == [prompt.upper() for prompt in reversed(prompts)]


def test_y1_equal_requests_are_answered_in_order(provider, path, ask):
    provider.reply(chat("one"), chat("two"))
    with record(path):
        ask(), ask()
    with replay(path):
        assert (ask(), ask()) == ("one", "two")


def test_y2_a_changed_prompt_fails_at_once_and_names_the_path(recorded, path, ask):
    recorded("a train")
    with pytest.raises(ReplayMiss) as caught, replay(path) as run:
        ask("a bus")
    assert re.search(r"messages\[0\]\.content\n +- a train\n +\+ a bus", str(caught.value))
    assert isinstance(caught.value.__cause__, openai.BadRequestError)
    assert isinstance(caught.value, AssertionError)
    assert (caught.value.code, len(run.steps), run.status) == ("replay_miss", 1, "error")


def test_y2_a_miss_fails_the_block_though_the_agent_swallows_it(recorded, path, ask):
    recorded("a train")
    with pytest.raises(ReplayMiss), replay(path), contextlib.suppress(Exception):
        ask("a bus")


def test_y3_more_calls_or_fewer(recorded, path, ask):
    recorded("a", "b")
    with pytest.raises(ReplayMiss, match="used up"), replay(path):
        ask("a"), ask("b"), ask("b")
    with pytest.warns(ReplayWarning, match="unused.*step 1") as seen, replay(path) as run:
        ask("a")
    assert (run.unused, seen[0].filename) == ([f"step 1 (llm {GPT})"], __file__)
    with pytest.raises(ReplayMiss, match="unused"), replay(path, strict=True):
        ask("a")


def test_y4_the_spelling_of_a_request_does_not_matter(provider, path, ask, certificates):
    provider.reply(chat("Hi"))
    with record(path):
        ask(temperature=1)
    body = f"""{{ "temperature": 1.0, "model": "{GPT}",
        "messages": [{{"content": "Hello?", "role": "user"}}] }}"""
    with Provider() as other, httpx.Client(verify=certificates) as client, replay(path):
        reply = client.post(f"{other.url}/v1/chat/completions", content=body, headers={"v": "2"})
    assert reply.json()["choices"][0]["message"]["content"] == "Hi"


def test_y4_a_multipart_boundary_does_not_matter(provider, path, gpt):
    provider.reply(json_reply({"text": "Hello"}))
    wakeline.wrap(gpt)

    def transcribe(sound):
        return gpt.audio.transcriptions.create(model="whisper-1", file=("a.wav", sound)).text

    with record(path):
        transcribe(b"RIFF\x00\x01")
    with replay(path):
        assert transcribe(b"RIFF\x00\x01") == "Hello"
    with pytest.raises(ReplayMiss), replay(path):
        transcribe(b"RIFF\x00\x02")
    assert len(provider.requests) == 1


@pytest.mark.parametrize(
    "rule", ["messages[0].content", "/[0-9a-f-]{36}/", re.compile("[0-9A-F-]{36}", re.I)], ids=str
)
def test_y5_an_ignore_rule_lets_a_uuid_differ(recorded, path, ask, rule):
    recorded(f"order {uuid.uuid4()}")
    with replay(path, ignore=rule):
        assert ask(f"order {uuid.uuid4()}").startswith("ORDER")


def test_y5_the_miss_proposes_a_rule_that_works(recorded, path, ask):
    recorded("It is 2026-01-05.")
    with pytest.raises(ReplayMiss) as caught, replay(path):
        ask("It is 2027-02-06.")
    proposed = re.search("ignore: (.*)", str(caught.value))[1].split("  ")
    with replay(path, ignore=[rule.strip("'\"") for rule in proposed]):
        ask("It is 2027-02-06.")


def test_y6_threads_each_have_their_own_recording(provider, tmp_path, ask):
    provider.reply(*(chat(str(n)) for n in range(4)))
    together = threading.Barrier(4)

    def under(rules, n):
        with rules(tmp_path / f"{n}.jsonl"):
            together.wait()
            return ask()

    with ThreadPoolExecutor(4) as pool:
        first = list(pool.map(under, [record] * 4, range(4)))
        assert list(pool.map(under, [replay] * 4, range(4))) == first
    assert sorted(first) == ["0", "1", "2", "3"]


async def test_y6_tasks_share_one_decorator_and_not_its_answers(recorded, path, ask):
    recorded("a")

    @replay(path)
    async def agent():
        await asyncio.sleep(0.01)
        return ask("a")

    assert await asyncio.gather(agent(), agent(), agent()) == ["A"] * 3


def test_y8_recording_again_changes_little_and_a_failure_nothing(recorded, path, ask, provider):
    recorded("a", "b")
    before = path.read_text()
    recorded("a", "b")
    after = path.read_text()
    assert len(set(after.splitlines()) - set(before.splitlines())) <= 1
    with pytest.raises(ZeroDivisionError), record(path):
        _ = 1 / 0
    assert path.read_text() == after


def test_r2_a_secret_split_across_deltas_is_masked_and_replays(provider, path, gpt):
    def stream():
        chunks = gpt.chat.completions.create(model=GPT, messages=[], stream=True)
        return [c.choices[0].delta.content or "" for c in chunks if c.choices]

    provider.reply(chat_stream("Use ", KEY[:20], KEY[20:], " now"))
    with record(path):
        live = stream()
    assert KEY[20:] not in path.read_text()
    with replay(path):
        replayed = stream()
    assert len(replayed) == len(live)
    assert re.fullmatch(r"Use .{58} now", "".join(replayed))
    assert KEY not in "".join(replayed)


def test_r5_masked_values_replay_where_the_originals_were_never_seen(recorded, path, ask, tmp_path):
    @wakeline.tool(redact=["pin"])
    def unlock(pin):
        return {"token": KEY}

    recorded()
    with record(path):
        unlock("1234")
    wakeline.configure(dir=tmp_path / "another")
    with replay(path):
        assert unlock("9999")["token"] != KEY
    recorded(f"my key is {KEY}")
    assert KEY not in path.read_text()
    wakeline.configure(dir=tmp_path / "a third")
    with replay(path):
        assert ask("my key is sk-proj-" + "Z9y8X7w6V5" * 5).startswith("MY KEY")


def test_failed_attempts_replay_too(provider, path, ask):
    provider.reply(failure(429, "Slow down"), chat("Hi"), failure(401, "No"))
    for rules in (record, replay):
        with rules(path) as run:
            assert ask() == "Hi"
            with pytest.raises(openai.AuthenticationError, match="No"):
                ask()
        assert [step.status for step in run.steps] == ["error", "ok", "error"]


async def test_a_stream_comes_at_once_or_at_its_pace(provider, path, gpt):
    def gap():
        chunks = gpt.chat.completions.create(model=GPT, messages=[], stream=True)
        times = [time.monotonic() for _ in chunks]
        return times[-1] - times[0]

    provider.reply(chat_stream("a", "b").hold(after=2, gate=(gate := provider.gate())))
    threading.Timer(0.5, gate.set).start()
    with record(path):
        live = gap()
    with replay(path):
        assert gap() < live / 2
    with replay(path, pace=True):
        assert gap() > live * 0.8


def test_inferred_tools_are_announced(provider, path, gpt):
    provider.reply(chat(tools=[("book", {})]), chat("Done"))

    def agent():
        said = gpt.chat.completions.create(model=GPT, messages=[]).choices[0].message.to_dict()
        result = {"role": "tool", "tool_call_id": "call_0", "content": "ok"}
        gpt.chat.completions.create(model=GPT, messages=[said, result])

    record(path)(agent)()
    with pytest.warns(ReplayWarning, match="really execute: book"), replay(path):
        agent()
    # Warnings are errors here, and one that is raised must leave nothing behind.
    with pytest.raises(ReplayWarning):
        replay(path)(agent)()
    assert wakeline.tool(lambda: "live")() == "live"


def test_a_recording_that_is_missing_or_damaged_is_refused(recorded, path):
    with pytest.raises(RecordingError, match="no recording"), replay(path):
        pass
    recorded("a")
    path.write_text(path.read_text() + "{oops\n")
    with pytest.raises(RecordingError, match=r"trip.jsonl:\d+") as caught, replay(path):
        pass
    assert caught.value.code == "bad_recording"


@pytest.mark.parametrize(
    "options",
    [{"form": 1}, {"live": "model"}, {"from_": "tool:no"}, {"set": [1]}, {"edit": {"llm": 1}}],
    ids=str,
)
def test_a_wrong_option_is_refused(recorded, path, options):
    recorded("a")
    with pytest.raises(wakeline.UsageError), replay(path, **options):
        pass


def test_a_replay_has_the_snapshot_of_its_original(path, provider, ask):
    @wakeline.tool
    def timetable(city):
        return {"trains": ("R63", city)}

    @wakeline.step
    def agent():
        return ask(str(timetable("Oslo")))

    provider.handler = echo
    with record(path) as original:
        original.output = agent()
    with replay(path) as again:
        again.output = agent()
    assert len(provider.requests) == 1
    assert "R63" in str(expect(original).snapshot())
    assert expect(again).snapshot() == expect(original).snapshot()
