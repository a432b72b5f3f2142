"""Two runs, two steps, and groups."""

import asyncio
import json
import uuid
from datetime import datetime

import pytest

import wakeline
from provider import chat
from wakeline.testing import record, replay

FIND, PAY, MAIL = ("find", "Dune", {"fee": 12}), ("pay", 12, "paid"), ("mail", "Ada", "sent")


@pytest.fixture
def tools(store, project):
    """Records a run of `(name, input, output)`; a list of them runs in parallel."""
    project.env["WAKELINE_DIR"] = str(store.path)

    async def call(name, given, result, pause=0.0):
        with wakeline.step(name, kind="tool", input=given) as step:
            await asyncio.sleep(pause)
            if isinstance(result, Exception):
                raise result
            step.output = result

    async def play(steps):
        for step in steps:
            calls = [call(*it, 0.01) for it in step] if isinstance(step, list) else [call(*step)]
            await asyncio.gather(*calls, return_exceptions=True)

    def run(*steps, **options):
        with wakeline.run("tools", **options) as run, wakeline.step("plan"):
            asyncio.run(play(steps))
        return store.get(run.id).id

    return run


@pytest.mark.parametrize(
    ("steps", "kind", "step", "path"),
    [
        ([FIND, ("waive", 12, "ok"), MAIL], "operation", 2, None),
        ([FIND, ("pay", 21, "paid"), MAIL], "input", 2, "input"),
        ([("find", "Dune", {"fee": 13}), PAY, MAIL], "output", 1, "output.fee"),
        ([FIND, ("pay", 12, ValueError("no")), MAIL], "error", 2, "error.status"),
        ([FIND, MAIL], "missing", 2, None),
        ([FIND, ("log", 1, 2), PAY, MAIL], "extra", 2, None),
        ([MAIL, FIND, PAY], "order", 3, None),
    ],
)
def test_one_change_is_one_divergence(tools, steps, kind, step, path):
    diff = wakeline.diff(tools(FIND, PAY, MAIL), tools(*steps))
    first = diff.first_divergence
    assert (first["kind"], first["step"], first["path"]) == (kind, step, path)
    assert (diff.same, diff.divergence_count) == (False, 1)


def test_parallel_steps_have_no_order(tools):
    """Y1."""
    run = tools([FIND, PAY, MAIL])
    assert wakeline.diff(run, tools([MAIL, PAY, FIND])).same
    changed = wakeline.diff(run, tools([MAIL, PAY, ("find", "Dune", {"fee": 1})]))
    assert [(it["a"]["step"], it["b"]["step"]) for it in changed.divergences] == [(1, 3)]


def test_ids_times_and_spelling_of_json_are_ignored(tools):
    """Y4 and Y5."""

    def stamped(value):
        note = f"job {uuid.uuid4()} at {datetime.now().isoformat()}"
        return tools(("find", note, {"request_id": uuid.uuid4().int % 10**9, "value": value}))

    a, b = stamped({"x": 1, "y": 2}), stamped('{ "y": 2, "x": 1.0 }')
    assert wakeline.diff(a, b).same
    assert not wakeline.diff(a, b, exact=True).same


def test_users_ignore_paths_and_patterns(tools):
    a, b = (tools(("find", f"shelf S{n}", {"fee": n, "due": "May"})) for n in (1, 2))
    assert wakeline.diff(a, b, ignore=["output.fee"]).first_divergence["kind"] == "input"
    assert wakeline.diff(a, b, ignore=["fee", r"/S\d/"]).same
    with pytest.raises(wakeline.UsageError, match=r"\("):
        wakeline.diff(a, b, ignore=["/(/"])


def test_the_command_shows_the_words_and_the_totals(talk, project):
    a, b = (
        talk(f"Renew my {word} book.", ("find", {}, "Dune"), *more, {"content": "Done."}).id
        for word, more in [("oldest", []), ("newest", [("pay", {}, "ok")])]
    )
    printed = project.cli("diff", a, b, status=1).stdout
    assert printed.startswith("First divergence: step 0")
    assert "input.messages[1].content" in printed
    assert "- Renew my [-oldest-] book.\n  + Renew my {+newest+} book." in printed
    diff = json.loads(project.cli("diff", a, b, "--json", status=1).stdout)
    assert diff == wakeline.diff(a, b).to_dict()
    assert diff["totals"]["tokens"] == {"a": 17, "b": 34, "change": 17}
    assert project.cli("diff", a, a).stdout.startswith("No difference.")
    assert "name two" in project.cli("diff", a, status=2).stderr


def test_unknown_usage_has_no_change(tools):
    """S6."""
    totals = wakeline.diff(tools(FIND), tools(FIND)).totals
    assert totals["tokens"] == totals["cost_usd"] == {"a": None, "b": None, "change": None}


def test_two_steps(tools, project):
    run = tools(FIND, PAY, ("find", "Emma", {"fee": 12}))
    diff = wakeline.diff(run, run, steps=["tool:find@1", 3])
    assert [(it["a"], it["b"]) for it in diff.first_divergence["changes"]] == [("Dune", "Emma")]
    assert wakeline.diff(run, tools(PAY), steps="tool:pay").same
    assert "matches 2 steps" in project.cli("diff", run, run, "--step=tool:find", status=2).stderr


def test_structure_only_runs(tools):
    whole = tools(FIND, PAY)
    wakeline.configure(capture="structure")
    try:
        a, b, c = tools(FIND, PAY), tools(FIND, PAY), tools(FIND, ("pay", 21, "paid"))
    finally:
        wakeline.configure(capture="full")
    assert wakeline.diff(a, b).same
    assert wakeline.diff(a, c).first_divergence["step"] == 2
    mixed = wakeline.diff(whole, c)
    assert mixed.same
    assert "no values are compared" in mixed.notes[0]


def test_a_replay_is_the_same_as_its_recording(talk, provider, tmp_path):
    def agent():
        messages = [{"role": "user", "content": "Hi, my key is sk-proj-" + "a1B2c3D4" * 6}]
        talk.client.chat.completions.create(model="gpt-4o", messages=messages)

    provider.reply(chat("Hello"))
    with record(path := tmp_path / "hello.jsonl"):
        agent()
    with replay(path) as again:
        agent()
    assert wakeline.diff(path, again).same


def test_a_group_has_a_stability_and_what_separates_its_failures(tools, project):
    good = [tools(FIND, PAY, MAIL) for _ in range(6)]
    bad = [tools(("find", "Dune", {"fee": 0}), MAIL, tags=["bad"]) for _ in range(4)]
    group = wakeline.diff_group(good, failed=bad)
    assert (group.runs, group.stability, group.path_count, group.shared_steps) == (10, 0.6, 2, 1)
    found = {it["what"]: (it["in_failures"], it["in_successes"]) for it in group.separators}
    assert found["calls pay"] == (0, 6)
    assert found["find returns fee = 0"] == (4, 0)
    assert "calls find" not in found
    printed = project.cli("diff", "--name=tools", "--failed=tag:bad", status=1).stdout
    assert printed.startswith("10 runs, 4 failed: 2 paths")
    assert "0.0048  calls pay" in printed
    assert wakeline.diff_group(good).same
    with pytest.raises(wakeline.UsageError, match="at least two"):
        wakeline.diff_group(good[:1])
