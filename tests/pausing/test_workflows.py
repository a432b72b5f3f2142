"""Workflows in Python and in TypeScript."""

import asyncio
import json
import time
from pathlib import Path

import pydantic
import pytest

import wakeline
from provider import chat
from wakeline.flow import END, Workflow, WorkflowError, tool
from wakeline.testing import fault, replay

ZOD = Path(__file__).parents[2] / "examples/frameworks/node/node_modules/zod"
PYTHON = """
import wakeline
from wakeline.flow import END, Workflow, tool

@tool
def send(to: str, what: str):
    print(what, to, file=open("effects", "a"))

flow = Workflow("mail", version=2)

@flow.state(to="deliver")
def draft(context):
    context.state["copy"] = context.state["to"]
    send(context.state["to"], "draft")

@flow.state(to=END)
async def deliver(context):
    wakeline.approval("send")
    send(context.state["copy"], "letter")
"""
NODE = """
import { appendFileSync } from "node:fs";
import { approval } from "wakeline";
import { END, tool, Workflow } from "wakeline/flow";

const send = tool("send", { type: "object" }, ({ to, what }) => appendFileSync("effects", `${what} ${to}\\n`));
export const flow = new Workflow("mail", { version: 2 })
  .state("draft", { to: "deliver" }, ({ state }) => send({ to: (state.copy = state.to), what: "draft" }))
  .state("deliver", { to: END }, ({ state }) => approval("send", () => send({ to: state.copy, what: "letter" })));
"""  # noqa: E501
RESUMES = {
    "py": "from mail import flow; print(*flow.resume('latest', approve='send').path)",
    "mjs": """import { flow } from "./mail.mjs";
        console.log(...(await flow.resume("latest", { approve: "send" })).path)""",
}


@pytest.mark.parametrize("by", ["command", "code"])
@pytest.mark.parametrize("language", ["py", "mjs"])
def test_another_process_resumes_it_with_its_address_intact(project, effects, online, language, by):
    project.env |= {"WAKELINE_PROFILE": "production", "WAKELINE_KEY": "a passphrase"}
    file = project.write(f"mail.{language}", PYTHON if language == "py" else NODE).name
    assert "is valid: 2 states" in project.cli("flow", "validate", f"{file}:flow").stdout
    project.cli("flow", "run", file, "-i", "to=ada@example.com", status=3)
    if by == "command":
        assert json.loads(project.cli("resume", "--approve=send").stdout)["to"] == "ada@example.com"
    else:
        execute = project.python if language == "py" else project.node
        assert execute(RESUMES[language]).stdout == "draft deliver\n"
    assert effects() == ["draft ada@example.com", "letter ada@example.com"]
    assert list((project.store_dir / "paused").iterdir()) == []
    run = project.store(key="a passphrase").get("latest")
    assert (run.status, run.metadata["workflow"]["version"]) == ("ok", "2")


def one(work, retries=0, **options):
    flow = Workflow("one", **options)
    flow.state(to=[END, "only"], name="only", retries=retries)(work)
    return flow


def test_a_failed_attempt_leaves_nothing_behind_and_is_retried(store):
    def flaky(context):
        context.state["seen"].append(context.attempt)
        if context.attempt < 3:
            raise OSError("down")
        return END

    assert one(flaky, retries=2).run({"seen": []}).state == {"seen": [3]}
    assert [step.status for step in store.get().steps] == ["error", "error", "ok"]
    assert store.get().steps[2].output == {"update": {"seen": [3]}, "goto": END}
    with pytest.raises(OSError, match="down"):
        one(flaky, retries=1).run({"seen": []})


@pytest.mark.parametrize(
    ("goto", "told"),
    [("other", "cannot go to"), (None, "must return one of"), (7, "not int"), ("only", "after 3")],
)
def test_transitions_are_checked_as_it_runs(store, goto, told):
    with pytest.raises(WorkflowError, match=told):
        one(lambda _: goto, max_transitions=3).run()
    assert store.get().status == "error"


def test_the_timeout_ends_an_async_state_and_follows_a_plain_one(store):
    async def endless(_):
        await asyncio.sleep(3600)

    for work in (endless, lambda _: time.sleep(0.2) or END):
        with pytest.raises(WorkflowError, match=r"0\.1 s ran out") as caught:
            one(work, retries=5, timeout=0.1).run()
        assert (caught.value.code, len(store.get().steps)) == ("timeout", 1)


class Fare(pydantic.BaseModel):
    kroner: int

    @pydantic.field_validator("kroner")
    @classmethod
    def is_round(cls, kroner):
        assert kroner % 10 == 0, "it must be round"
        return kroner


def test_replies_and_tool_calls_are_validated_with_bounded_repair(store, provider):
    seats = []

    @tool
    def hold(seat: pydantic.PositiveInt):
        """Holds a seat."""
        return seats.append(seat) or "held"

    def quote(context):
        context.state["fare"] = context.ask("Quote", schema=Fare, tools=[hold], repairs=3, seed=4)
        return context.choose("Again?", model="small")

    flow = one(quote, model={"model": "gpt-4o", "url": provider.url})
    provider.reply(chat(tools=[("hold", {"seat": -1})]), chat(tools=[("hold", {"seat": 4})]))
    provider.reply(chat('{"kroner": "many"}'), chat('{"kroner": 849}'), chat('{"kroner": 850}'))
    provider.reply(chat('{"next": "elsewhere"}'), chat('{"next": "END"}'))
    result = flow.run()

    assert (result.state["fare"], seats) == (Fare(kroner=850), [4])
    first, last = provider.requests[0].json, provider.requests[-1].json
    assert (first["seed"], first["tools"][0]["function"]["description"]) == (4, "Holds a seat.")
    assert "it must be round" in provider.requests[4].json["messages"][-1]["content"]
    assert (last["model"], "seed" in last) == ("small", False)
    with replay(result.id, strict=True):
        assert flow.run().state == result.state
    provider.handler = lambda _: chat("never")
    with pytest.raises(WorkflowError, match="invalid after 3 repairs"):
        flow.run()
    assert len(provider.requests) == 7 + 4
    with pytest.raises(wakeline.UsageError, match="invalid arguments for hold"):
        hold(0)


def test_its_run_takes_faults_like_any_other(store):
    look = tool(schema={"required": ["city"]})(lambda city: "sunny")
    flow = one(lambda context: context.state.update(sky=look("Oslo")) or END, retries=1)
    with fault("tool@1", "timeout") as run:
        assert flow.run().state == {"sky": "sunny"}
    assert [step.source for step in run.steps] == ["live", "fault", "live", "live"]


def test_in_typescript_with_zod(project, provider, online):
    (project.path / "node_modules/zod").symlink_to(ZOD.resolve())
    provider.reply(chat(tools=[("hold", {"seat": 13})]), chat(tools=[("hold", {"seat": 4})]))
    provider.reply(chat('{"kroner": 849}'), chat('{"kroner": 850}'), chat('{"next": "END"}'))
    project.node("""
        import assert from "node:assert/strict";
        import { setTimeout } from "node:timers/promises";
        import { END, tool, Workflow } from "wakeline/flow";
        import { z } from "zod";

        const one = (work, options, retries = 0) =>
          new Workflow("one", options).state("only", { to: [END, "only"], retries }, work);
        const seats = [];
        const Seat = z.object({ seat: z.number().refine((seat) => seat !== 13) });
        const hold = tool("hold", Seat, ({ seat }) => seats.push(seat));
        const schema = z.object({ kroner: z.number().refine((kroner) => kroner % 10 === 0) });
        const { state } = await one(async (context) => {
          context.state.seen.push(context.attempt);
          if (context.attempt === 1) throw new Error("down");
          context.state.fare = await context.ask("Quote", { schema, tools: [hold] });
          return context.choose("Again?", { settings: { seed: 4 } });
        }, { model: "gpt-4o" }, 1).run({ seen: [] });
        assert.deepEqual([state, seats], [{ seen: [2], fare: { kroner: 850 } }, [4]]);

        await assert.rejects(hold({ seat: "A" }), /invalid arguments for hold: seat/);
        await assert.rejects(one(() => "other").run(), /cannot go to "other"/);
        const endless = ({ signal }) => setTimeout(3_600_000, END, { signal });
        await assert.rejects(one(endless, { timeout: 0.1 }, 5).run(), { code: "timeout" });
        const stuck = new Workflow("stuck").state("a", { to: [] }, () => {});
        assert.deepEqual(stuck.validate().map(({ kind }) => kind), ["dead_end"]);
    """)
    assert provider.requests[0].json["tools"][0]["function"]["parameters"]["required"] == ["seat"]
    assert provider.requests[-1].json["seed"] == 4


@pytest.mark.parametrize(
    ("name", "source"),
    [
        (
            "seen.py",
            """
            from wakeline.flow import END, Workflow
            flow = Workflow("seen")

            @flow.state(to="add")
            def begin(context):
                context.state.update(seen=set(), kept=1)

            @flow.state(to=END, retries=1)
            def add(context):
                context.state["seen"].add(context.attempt)
                assert context.attempt == 2
            """,
        ),
        (
            "seen.mjs",
            """
            import { END, Workflow } from "wakeline/flow";
            export default new Workflow("seen")
              .state("begin", { to: "add" }, ({ state }) => void Object.assign(state, { seen: new Set(), kept: 1 }))
              .state("add", { to: END, retries: 1 }, ({ state, attempt }) => {
                state.seen.add(attempt);
                if (attempt < 2) throw new Error("again");
              });
            """,  # noqa: E501
        ),
    ],
)
def test_a_failed_attempt_leaves_nothing_in_a_set(project, name, source):
    project.node("")
    done = project.cli("flow", "run", project.write(name, source))
    assert json.loads(done.stdout) == {"seen": [2], "kept": 1}
    assert project.latest().steps[-1].output["update"] == {"seen": [2]}


def test_typescript_is_loaded_by_the_projects_tsx_and_a_failure_to_load_says_why(project):
    project.node("")
    source = """
        import { END, Workflow } from "wakeline/flow";
        export default new Workflow<{ n: number }>("one").state("set", { to: END }, ({ state }) => {
          state.n = 1;
        });
    """
    cli = "node", Path(__file__).parents[2] / "bindings-node/dist/cli.js", "flow"
    broken = project.write("broken.mjs", 'import "absent";')
    assert "absent" in project.run([*cli, "validate", broken], status=2).stderr
    (project.path / "node_modules/tsx").symlink_to(ZOD.with_name("tsx"))
    done = project.run([*cli, "run", project.write("one.ts", source)])
    assert json.loads(done.stdout) == {"n": 1}
