"""Resuming in the same process, and the shapes of programs that pause."""

import asyncio
import contextlib
import getpass
import sys

import openai
import pytest

import wakeline
from provider import chat
from wakeline.testing import mock, replay


@pytest.fixture
def done():
    return []


@pytest.fixture
def act(done):
    return wakeline.tool("act")(lambda what: done.append(what) or what)


def paused(agent):
    with pytest.raises(wakeline.Paused) as caught:
        agent()
    return caught.value.run_id


def test_a_tool_around_the_approval_is_entered_again_and_its_children_are_not(store, act, done):
    @wakeline.run
    def agent():
        with wakeline.step("plan"):
            return wakeline.tool("deploy")(lambda: [act(1), wakeline.approval("go").by, act(2)])()

    run = paused(agent)
    assert [step.status for step in store.get(run).steps] == ["paused", "paused", "ok", "paused"]
    with wakeline.resume(run, approve="go", by="Ada") as resumed:
        assert agent() == [1, "Ada", 2]
    assert (done, resumed.parent, resumed.status) == ([1, 2], run, "ok")


@pytest.mark.parametrize("order", [1, -1])
def test_parallel_branches_may_arrive_in_another_order(store, done, order):
    @wakeline.tool
    async def work(name, seconds):
        await asyncio.sleep(seconds)
        done.append(name)

    async def guarded(ready):
        await work("a1", 0.02)
        await ready.wait()
        wakeline.approval("go")
        await work("a2", 0)

    async def other(ready):
        await work("b1", 0.03)
        ready.set()
        if "b1" in done and len(store.runs()) == 1:
            await asyncio.sleep(0.5)
        await work("b2", 0)

    @wakeline.run
    async def agent():
        ready = asyncio.Event()
        await asyncio.gather(*[guarded(ready), other(ready)][::order])

    run = paused(lambda: asyncio.run(agent()))
    with wakeline.resume(run, approve="go"):
        asyncio.run(agent())
    assert sorted(done) == ["a1", "a2", "b1", "b2"]


def test_a_swallowed_divergence_lets_nothing_go_live(store, act, done):
    @wakeline.run
    def agent(is_changed):
        with contextlib.suppress(Exception):
            is_changed and act("new")
        with contextlib.suppress(Exception):
            wakeline.approval("go")
        act("guarded")

    run = paused(lambda: agent(False))
    with pytest.raises(AssertionError, match="act is not in"), wakeline.resume(run, approve="go"):
        agent(True)
    with pytest.raises(AssertionError, match="ended without"), wakeline.resume(run, approve="go"):
        pass
    assert (done, store.get(run).status) == ([], "paused")


def test_inferred_tools_need_consent(store, provider):
    provider.reply(chat(tools=[("look", {})]), chat("Seen"))
    create = wakeline.wrap(
        openai.OpenAI(base_url=provider.url, api_key="x")
    ).chat.completions.create

    @wakeline.run
    def agent():
        asked = create(model="m", messages=[]).choices[0].message
        result = {"role": "tool", "tool_call_id": asked.tool_calls[0].id, "content": "ok"}
        create(model="m", messages=[asked, result])
        return wakeline.approval("go")

    run = paused(agent)
    with pytest.raises(wakeline.UsageError, match="look is an inferred tool"):
        wakeline.resume(run, approve="go").__enter__()
    with wakeline.resume(run, approve="go", rerun_inferred=True):
        agent()
    assert len(provider.requests) == 2


def test_what_a_resume_could_not_skip_or_give_back_is_refused_before_the_pause(store):
    def block():
        with wakeline.tool("pay"):
            pass

    hidden = wakeline.tool("pin", capture_output=False)(lambda: 1)
    for before, reason in [(block, "tool pay is a `with` block"), (hidden, "was not captured")]:
        with wakeline.run("agent"):
            before()
            with pytest.raises(wakeline.UsageError, match=reason):
                wakeline.approval("go")
    with pytest.raises(wakeline.UsageError, match="in no run"):
        wakeline.approval("go")
    assert store.runs(status="paused") == []


def test_a_test_can_set_the_decision(store, act):
    agent = wakeline.run(lambda: wakeline.approval("go") and act("x"))
    run = paused(agent)
    with mock(tools={"act": "mocked"}), replay(run, set={"step:approval:go": True}):
        assert agent() == "mocked"


def test_a_later_run_of_a_command_resumes_with_its_whole_program(project, effects):
    script = project.write(
        "two.py",
        """
        import wakeline
        note = wakeline.tool("note")(lambda text: print(text, file=open("effects", "a")))
        with wakeline.run("first"):
            note("one")
        with wakeline.run("second"):
            note("two")
            wakeline.approval("go")
            note("three")
        """,
    )
    project.cli("run", "--", sys.executable, script, status=3)
    first, second = reversed(project.runs())
    project.cli("resume", second.id, "--approve=go")
    for run in (first, second):
        assert "resumed already" in project.cli("resume", run.id, "--approve=go", status=2).stderr
    assert effects() == ["one", "two", "three"]


def test_in_typescript(project):
    project.node("""
        import assert from "node:assert/strict";
        import { setTimeout } from "node:timers/promises";
        import { approval, Paused, resume, run, tool } from "wakeline";

        const done = [];
        const work = tool("work", async (name) => setTimeout(20).then(() => done.push(name)));
        const agent = (lag) => run("agent", () => Promise.all([
          work("b1").then(() => setTimeout(lag)).then(() => work("b2")),
          work("a1").then(() => setTimeout(100)).then(() => approval("go", () => work("a2"))),
        ]));
        const error = await agent(1000).catch((it) => it);
        assert(error instanceof Paused);
        const resumed = await resume(error.runId, { approve: "go" }, () => agent(0));
        assert.equal(resumed.parent, error.runId);
        await setTimeout(1000);
        assert.deepEqual(done.sort(), ["a1", "a2", "b1", "b2"]);
        await assert.rejects(resume(error.runId, { approve: "go" }, () => 0), /resumed already/);
    """)


def test_a_tool_outside_any_run_cannot_pause(store):
    with pytest.raises(wakeline.UsageError, match="the step around it is in no run"):
        wakeline.tool("refund")(lambda: wakeline.approval("refund"))()


def test_a_program_that_fails_at_once_is_not_said_to_have_changed(store, act):
    @wakeline.run
    def agent():
        act("first")
        return wakeline.approval("go")

    run = paused(agent)
    failed = pytest.raises(wakeline.WakelineError, match="failed before it had repeated the run")
    with failed, wakeline.resume(run, approve="go"):
        raise KeyError("OPENAI_API_KEY")
    with wakeline.resume(run, approve="go"):
        assert agent().by == getpass.getuser()
