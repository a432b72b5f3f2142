"""What is Python's own in expectations, and snapshots. The checks are in test_expect_cases.py."""

import dataclasses
import datetime
import json
import re
import types

import httpx
import pytest

import wakeline
from provider import chat, chat_stream, json_reply
from wakeline.testing import ExpectationFailed, expect

QUESTION = {"model": "gpt-4o", "messages": [{"role": "user", "content": "Hello?"}]}


@pytest.fixture(autouse=True)
def outside_ci(monkeypatch):
    monkeypatch.delenv("CI", raising=False)


@pytest.fixture
def booking(store):
    def booking(seat="4-17", **more):
        with wakeline.run("rebook") as run:
            wakeline.event("book", kind="tool", input={"day": "Friday", **more}, output=seat)
            run.output = {"seat": seat}
        return store.get(run.id)

    return booking


def test_a_run_is_given_as_itself_by_id_or_by_anything_with_to_dict(booking):
    run = booking()
    for given in (run, run.id[:8], "latest", types.SimpleNamespace(to_dict=run.to_dict)):
        expect(given).tools(["book"]).no_errors()


def test_what_is_no_run_is_refused(booking, store):
    booking()
    for given in (None, 7, store.runs()[0]):
        with pytest.raises(wakeline.UsageError):
            expect(given)
    with pytest.raises(wakeline.RunLookupError):
        expect("no-such-run")


def test_a_failure_is_an_assertion_that_points_at_the_test(booking):
    with pytest.raises(AssertionError) as failure:
        expect(booking()).called("pay")
    assert isinstance(failure.value, wakeline.WakelineError)
    assert failure.value.code == "expectation_failed"
    assert len(failure.traceback.filter(failure)) == 1


def test_expected_values_are_compared_as_they_would_be_recorded(booking):
    @dataclasses.dataclass
    class Seat:
        row: int

    args = {"on": datetime.date(2026, 1, 9), "near": Seat(4), "via": ("Ål",), "cars": {9, 2, 30}}
    expect(booking(**args)).called("book", args=args).only_tools({"book", re.compile("^p")})


def test_a_function_is_applied_once_to_each_value_that_meets_the_rest(store):
    with wakeline.run("count"):
        for value in ({"n": 1}, {"n": 1}, {"n": 2}, {"other": 3}):
            wakeline.event("count", output=value)
    seen = []
    output = {"fields": ["n"], "satisfies": lambda value: seen.append(value["n"]) or True}
    expect(store.get()).steps(where={"output": output}, times=3)
    assert seen == [1, 2]


def test_a_function_that_cannot_answer_is_no_pass(booking):
    async def later(_):
        return False

    chain = expect(booking())
    with pytest.raises(KeyError):
        chain.output(satisfies=lambda output: output["price"])
    for wrong in (later, dict, "yes", {"$function": 3}):
        with pytest.raises(wakeline.UsageError):
            chain.output(satisfies=wrong)
    with pytest.raises(wakeline.UsageError):
        chain.tokens_under(float("nan"))


def test_a_schema_is_never_fetched(booking, provider):
    provider.reply(json_reply({"type": "object"}))
    with pytest.raises(wakeline.UsageError, match="cannot use the schema"):
        expect(booking()).output(schema={"$ref": f"{provider.url}/schema.json"})
    assert provider.requests == []


def test_a_score_is_explained(booking):
    score = expect(booking()).score({"fields": ["seat", "price"], "threshold": 0.5})
    part = {"name": "fields", "score": 0.5, "reason": "has 1 of 2, and lacks price"}
    assert score == {"score": 0.5, "threshold": 0.5, "passed": True, "parts": [part]}


def test_a_run_that_has_not_ended_settles_only_what_it_shows(store):
    with wakeline.run("open") as run:
        wakeline.event("book", kind="tool")
        chain = expect(store.get(run.id)).called("book").status("running")
    for check in (lambda: chain.not_called("pay"), lambda: chain.duration_under(ms=1e9)):
        with pytest.raises(ExpectationFailed, match="cannot tell: the run has not ended"):
            check()


def test_a_wrapped_call_counts_once_and_an_embedding_is_no_turn(gpt, provider, store):
    @wakeline.step(kind="llm")
    def ask(messages):
        return gpt.chat.completions.create(**QUESTION).choices[0].message.content

    embedding = {"data": [{"embedding": [0.5]}], "usage": {"prompt_tokens": 3}}
    provider.reply(chat("Hi"), json_reply(embedding))
    with wakeline.run("ask"):
        ask(QUESTION["messages"])
        gpt.embeddings.create(model="text-embedding-3-small", input="Hi")
    expect(store.get()).llm_calls_under(3).turns_under(2).tokens_under(21).cost_under(1)


def test_a_message_is_bounded_and_harmless(store):
    with wakeline.run("big\x1b[2J"):
        for _ in range(500):
            wakeline.event("dig\u202e\n" * 500, kind="tool", input="\x9b" * 50_000)
    with pytest.raises(ExpectationFailed, match="460 more steps") as failure:
        expect(store.get()).only_tools([])
    assert len(str(failure.value)) < 30_000
    assert str(failure.value).replace("\n", "").isprintable()


def test_a_snapshot_holds_nothing_that_differs_between_runs(gpt, provider, tmp_path, store):
    @wakeline.tool
    def login(password, inner):
        if password and inner.pop():
            wakeline.event("skipped by a replay")

    def snapshot(folder, reply, is_live):
        wakeline.configure(dir=tmp_path / folder)
        provider.reply(reply, json_reply({}))
        with wakeline.run("ask") as run, wakeline.step("plan"):
            list(gpt.chat.completions.create(**QUESTION, stream=not is_live))
            login("hunter2", [is_live])
            with wakeline.wrap(httpx.Client()) as client:
                client.get(f"{provider.url}/ping")
        return expect(run.id).snapshot(exclude=["**.inner"])

    tools = [("login", {"n": 1.0})]
    taken = snapshot("one", chat("Hi", tools=tools), True)
    assert taken == snapshot("two", chat_stream("H", "i", tools=tools), False)
    inner = {"depth": 1, "status": "ok"}
    assert taken["steps"] == [
        {"kind": "step", "name": "plan", "status": "ok"},
        {"kind": "llm", "name": "gpt-4o", **inner}
        | {"input": {"messages": [{"role": "user", "parts": ["Hello?"]}]}}
        | {"output": {"text": "Hi", "tool_calls": [{"tool": "login", "args": {"n": 1}}]}},
        {"kind": "tool", "name": "login", **inner, "input": {"password": "<masked>"}},
        {"kind": "http", "name": "GET 127.0.0.1/ping", **inner, "output": {}},
    ]


def test_a_snapshot_file_is_written_compared_and_updated(booking, tmp_path, monkeypatch):
    file = tmp_path / "snapshots" / "rebook.json"
    chain = expect(booking()).matches_snapshot(file)
    assert json.loads(file.read_text()) == chain.snapshot()
    file.write_bytes(b"\xef\xbb\xbf" + file.read_bytes().replace(b"\n", b"\r\n"))
    expect(booking()).matches_snapshot(file)

    changed = expect(booking("5-2"))
    with pytest.raises(ExpectationFailed) as failure:
        changed.matches_snapshot(file)
    assert '2 differences (- file, + run)\n  output.seat\n    - "4-17"\n    + "5-2"\n' in str(
        failure.value
    )
    changed.matches_snapshot(file, update=True).matches_snapshot(file)
    monkeypatch.setenv("WAKELINE_UPDATE_SNAPSHOTS", "1")
    chain.matches_snapshot(file)
    assert json.loads(file.read_text()) == chain.snapshot()
    assert list(file.parent.iterdir()) == [file]


def test_excluded_paths_may_differ(booking, tmp_path):
    for seat in ("4-17", "5-2"):
        exclude = ["output.seat", "steps.*.output"]
        expect(booking(seat)).matches_snapshot(tmp_path / "s.json", exclude=exclude)
    with pytest.raises(wakeline.UsageError):
        expect(booking()).snapshot(exclude="output")


def test_nothing_is_written_in_ci(booking, tmp_path, monkeypatch):
    kept, missing = tmp_path / "kept.json", tmp_path / "missing.json"
    expect(booking()).matches_snapshot(kept)
    monkeypatch.setenv("CI", "true")
    for file in (kept, missing):
        with pytest.raises(ExpectationFailed, match="CI"):
            expect(booking("5-2")).matches_snapshot(file, update=True)
    expect(booking()).matches_snapshot(kept)
    assert not missing.exists()


def test_a_damaged_snapshot_is_refused_until_it_is_updated(booking, tmp_path):
    (file := tmp_path / "s.json").write_text("<<<<<<< ours")
    with pytest.raises(wakeline.UsageError, match=r"s\.json.*line 1"):
        expect(booking()).matches_snapshot(file)
    expect(booking()).matches_snapshot(file, update=True).matches_snapshot(file)
