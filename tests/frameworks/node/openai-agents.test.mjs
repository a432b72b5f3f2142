// The OpenAI Agents SDK's workflows, agents, tools and handoffs.

import assert from "node:assert/strict";

import { assertHas, test } from "../../node/store.mjs";
import { askWeather, model, snowIn } from "./model.mjs";
import { assertReplays, assertTree, example, program, values } from "./program.mjs";

const PRELUDE = `
  import { Agent, run, tool } from "@openai/agents";
  import * as wakeline from "wakeline";
  import { z } from "zod";
  const withPin = (name, execute, more) =>
    tool({ name, description: name, parameters: z.object({ pin: z.string() }), execute, ...more });
  const agent = (name, more) => new Agent({ name, model: "gpt-4o", ...more });
`;
const pin = { pin: "8642" };

test("the OpenAI Agents example gives its whole tree, and replays offline", async (t) => {
  const { env, assertCounted } = await model(
    t,
    [["transfer_to_forecaster", {}]],
    askWeather("Oslo"),
    "Snow.",
  );
  const run = await example(t, "openai-agents.mjs", env);
  assert.equal(run.printed, "Snow.\n");
  assertTree(
    run,
    `
    agent Agent workflow
      agent triage
        llm gpt-4o
        tool transfer_to_forecaster
      agent forecaster
        llm gpt-4o
        tool weather
        llm gpt-4o`,
  );
  const question = "Weather in Oslo?";
  assert.deepEqual(values(run, "Agent workflow"), [[question, "Snow."]]);
  assert.deepEqual(values(run, "triage"), [[question, { handoff: "forecaster" }]]);
  assert.deepEqual(values(run, "forecaster"), [[question, "Snow."]]);
  assert.deepEqual(values(run, "weather"), [snowIn("Oslo")]);
  assertHas(run.steps[3], {
    input: {},
    output: { assistant: "forecaster" },
    metadata: { handoff: { from: "triage", to: "forecaster" } },
  });
  await assertReplays(t, "openai-agents.mjs", run, env);
  assertCounted(run);
});

test("a streamed run has its wrapped tool, failing tool and agent as a tool once", async (t) => {
  const { env, assertCounted } = await model(
    t,
    [["pay", pin]],
    [["look_up", pin]],
    [["ask", { input: "Why?" }]],
    "Because.",
    "Sorry.",
  );
  const run = await program(
    t,
    `${PRELUDE}
    const tools = [
      withPin("pay", wakeline.tool("pay", { redact: ["pin"] }, () => "paid")),
      withPin("look up", () => { throw new RangeError("no such pin"); }),
      agent("expert").asTool({ toolName: "ask", toolDescription: "Ask" }),
    ];
    const result = await run(agent("till", { tools }), "Pay", { stream: true });
    for await (const event of result);
    await result.completed;`,
    env,
  );
  assertTree(
    run,
    `
    agent Agent workflow
      agent till
        llm gpt-4o
        tool pay
        llm gpt-4o
        tool look_up error
        llm gpt-4o
        tool ask
          agent Agent workflow
            agent expert
              llm gpt-4o
        llm gpt-4o`,
  );
  assertHas(run.steps[3], { masked: ["/input/pin"], output: "paid" });
  assertHas(run.steps[5].error, { type: "RangeError", message: "no such pin" });
  assert.deepEqual(values(run, "till"), [["Pay", "Sorry."]]);
  assertCounted(run);
});

test("a run pauses for approval, and resumes", async (t) => {
  const { env, assertCounted } = await model(t, [["pay", pin]], "Paid.");
  const run = await program(
    t,
    `${PRELUDE}
    const till = agent("till", { tools: [withPin("pay", () => "paid", { needsApproval: true })] });
    const { state, interruptions } = await run(till, "Pay");
    state.approve(interruptions[0]);
    await run(till, state);`,
    env,
  );
  assertTree(
    run,
    `
    agent Agent workflow paused
      agent till paused
        llm gpt-4o
    agent Agent workflow
      agent till
        tool pay
        llm gpt-4o`,
  );
  assertCounted(run);
});
