"""A policy at the gate: under `wakeline run`, and in code."""

import json
import sys

import pytest
from openai import OpenAI

import wakeline
from provider import chat, chat_stream, json_reply, response
from wakeline.testing import PolicyViolation, mock, policy

# Neither imports wakeline, so no tool of theirs asks the gate.
PYTHON = """
import json, pathlib, openai
messages, tools = [{"role": "user", "content": "Go"}], [{"type": "function", "function": {"name": "look"}}]
create = openai.OpenAI().chat.completions.create
while (said := create(model="gpt-4o", messages=messages, tools=tools).choices[0].message).tool_calls:
    messages.append(said)
    for call in said.tool_calls:
        print("ran", call.function.name)
        messages.append({"role": "tool", "tool_call_id": call.id, "content": "ok"})
print(said.content)
"""  # noqa: E501
NODE = """
import OpenAI from "openai";
const messages = [{ role: "user", content: "Go" }];
const tools = [{ type: "function", function: { name: "look" } }];
for (;;) {
  const { choices } = await new OpenAI().chat.completions.create({ model: "gpt-4o", messages, tools });
  const said = choices[0].message;
  messages.push(said);
  if (!said.tool_calls) break;
  for (const call of said.tool_calls) {
    console.log("ran", call.function.name);
    messages.push({ role: "tool", tool_call_id: call.id, content: "ok" });
  }
}
console.log(messages.at(-1).content);
"""  # noqa: E501


@pytest.fixture
def enforce(project, provider):
    project.node("")
    project.write("agent.py", PYTHON)
    project.write("agent.mjs", NODE)
    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}

    def run(rules, asks, status, command=("node", "agent.mjs")):
        provider.reply(*(chat(None, tools=[(name, {})]) for name in asks), chat("Done"))
        project.write("policy.json", json.dumps(rules))
        return project.cli("run", "--policy", "policy.json", "--", *command, status=status)

    return run


@pytest.mark.parametrize("command", [(sys.executable, "agent.py"), ("node", "agent.mjs")])
def test_a_forbidden_tool_of_an_unchanged_agent_does_not_execute(enforce, project, command):
    done = enforce({"allowed_tools": ["look"]}, ["look", "wipe"], 1, command)

    assert done.stdout == "ran look\n"
    error = project.latest().error
    assert error["type"] == "PolicyViolation"
    assert "allowed_tools (policy.json:1)" in error["message"]
    assert "tool wipe" in error["message"]
    assert error["message"] in done.stderr


@pytest.mark.parametrize(
    ("rules", "calls"),
    [
        ({"max_tool_calls": {"look": 2}}, 3),
        ({"max_llm_calls": 2}, 2),
        ({"transitions": {"START": ["look"]}}, 2),
        ({"max_tokens": 1}, 1),
        ({"per_turn": {"max_cost_usd": 0}}, 1),
    ],
)
def test_a_limit_stops_the_agent_at_its_next_call(enforce, project, provider, rules, calls):
    enforce(rules, ["look"] * 5, 1)
    assert len(provider.requests) == calls
    assert next(iter(rules)) in project.latest().error["message"]


def test_a_run_that_keeps_the_rules_is_as_without_them(enforce, project):
    rules = {"max_tool_calls": 2, "max_llm_calls": 3, "max_tokens": 9999}
    assert enforce(rules, ["look"] * 2, 0).stdout == "ran look\nran look\nDone\n"
    run = project.latest()
    assert (run.name, run.status) == ("node agent.mjs", "ok")
    assert [step.source for step in run.steps] == ["live", "inferred"] * 2 + ["live"]


def test_what_only_the_end_shows_fails_the_command_and_mocks_answer(enforce, project, provider):
    rules = {"assertions": [{"called": "book"}], "mocks": {"llm": "Mocked"}}
    done = enforce(rules, [], 1)
    assert (done.stdout, provider.requests) == ("Mocked\n", [])
    assert "assertions.0" in project.latest().error["message"]


def test_in_python_a_swallowed_violation_still_fails_and_stops_what_follows(store):
    paid = []
    pay = wakeline.tool("pay")(lambda amount: paid.append(amount))
    small = {"schema": {"properties": {"amount": {"maximum": 100}}}}

    def agent():
        for amount in (5, 500, 5):
            try:
                pay(amount)
            except PolicyViolation:
                continue

    rules = policy({"assertions": [{"step": "tool:pay", "input": small}]})
    with pytest.raises(PolicyViolation, match=r"assertions\.0\.input"), rules:
        agent()
    assert paid == [5]
    assert [step.status for step in store.get().steps] == ["ok", "error", "error"]


def test_limits_per_turn_begin_anew_and_a_marked_tool_counts_once(store):
    client, look = OpenAI(api_key="none"), wakeline.tool("look")(lambda: "ok")
    tools = [{"type": "function", "function": {"name": "look"}}]

    def agent(script):
        messages = []
        with mock(llm=script), policy({"per_turn": {"max_tool_calls": 1}}):
            for question in ("One", "Two"):
                messages.append({"role": "user", "content": question})
                while True:
                    reply = client.chat.completions.create(
                        model="m", messages=messages, tools=tools
                    )
                    messages.append(said := reply.choices[0].message)
                    if not said.tool_calls:
                        break
                    call = said.tool_calls[0].id
                    messages.append({"role": "tool", "tool_call_id": call, "content": look()})

    asks = {"tool": "look"}
    agent([asks, "A", asks, "B"])
    with pytest.raises(PolicyViolation, match="max_tool_calls in turn 2"):
        agent([asks, "A", asks, asks, "B"])


def test_a_stream_still_arrives_under_a_rule_on_tools(store, provider):
    provider.reply(chat_stream("Hel", "lo"))
    create = OpenAI(base_url=f"{provider.url}/v1", api_key="none").chat.completions.create
    tools = [{"type": "function", "function": {"name": "look"}}]
    with policy({"allowed_tools": []}) as run:
        chunks = [*create(model="gpt-4o", messages=[], tools=tools, stream=True)]
    assert "".join(it.choices[0].delta.content or "" for it in chunks if it.choices) == "Hello"
    assert run.steps[0].llm.text == "Hello"


def test_in_typescript(project):
    project.node("""
        import assert from "node:assert/strict";
        import { tool } from "wakeline";
        import { expect, policy, PolicyViolation } from "wakeline/testing";

        const paid = [];
        const pay = tool("pay", async ({ to }) => paid.push(to));
        const assertions = [{ step: "tool:pay", input: { fields: { to: /^A/ } } }];
        const rules = { perTurn: { maxToolCalls: 2 }, assertions };

        const run = await policy(rules, () => pay({ to: "Ada" }));
        expect(run).follows(rules);
        assert.throws(() => expect(run).follows({ allowedTools: [] }), /allowed_tools/);
        const swallow = () => pay({ to: "Bo" }).catch(() => 0);
        await assert.rejects(policy(rules, swallow), PolicyViolation);
        await assert.rejects(policy({ maxTokns: 1 }, () => 0), /max_tokens/);
        assert.deepEqual(paid, ["Ada"]);
    """)


def test_a_policy_holds_while_recording_is_disabled(project):
    agent = project.write("a.py", "import wakeline; wakeline.tool('wipe')(lambda: print('ran'))()")
    project.write("policy.yaml", "allowed_tools: []")
    command = ["run", "--policy", "policy.yaml", "--", sys.executable, agent]
    assert project.cli(*command, status=1, env={"WAKELINE_DISABLED": "1"}).stdout == ""


RESPONSES = """
import openai
tools = [{"type": "shell"}, {"type": "custom", "name": "wipe"}]
create = openai.OpenAI().responses.create
[call] = create(model="gpt-5", input="Go", tools=tools).output
result = {"type": f"{call.type}_output", "call_id": call.call_id, "output": "gone"}
create(model="gpt-5", input=[result], tools=tools, previous_response_id="r")
"""


@pytest.mark.parametrize(
    ("name", "item"),
    [
        ("wipe", {"type": "custom_tool_call", "name": "wipe", "input": "all"}),
        ("shell", {"type": "shell_call", "action": {"commands": ["true"]}}),
        ("apply_patch", {"type": "apply_patch_call", "operation": {"type": "delete_file"}}),
        ("computer", {"type": "computer_call", "action": {"type": "screenshot"}}),
    ],
)
def test_a_call_that_is_no_functions_is_a_tool_too(enforce, project, provider, name, item):
    asks = json_reply({"id": "r", "status": "completed", "output": [{**item, "call_id": "c"}]})
    command = "--", sys.executable, project.write("responses.py", RESPONSES)
    provider.reply(asks, response("Done"), asks)
    project.cli("run", *command)
    assert [(it.name, it.output) for it in project.latest().steps if it.kind == "tool"] == [
        (name, "gone")
    ]
    project.write("policy.yaml", "allowed_tools: [look]")
    assert name in project.cli("run", "--policy", "policy.yaml", *command, status=1).stderr
    assert len(provider.requests) == 3
