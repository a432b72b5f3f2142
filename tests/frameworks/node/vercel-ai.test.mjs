// The Vercel AI SDK's loops and tools.

import assert from "node:assert/strict";

import { json, provider } from "../../node/provider.mjs";
import { assertHas, test } from "../../node/store.mjs";
import { askWeather, model, snowIn } from "./model.mjs";
import { assertReplays, assertTree, example, program, values } from "./program.mjs";

const PRELUDE = `
  import { openai } from "@ai-sdk/openai";
  import { generateText, stepCountIs, streamText, ToolLoopAgent } from "ai";
  import * as wakeline from "wakeline";
  import { z } from "zod";
  const settings = { model: openai.chat("gpt-4o"), stopWhen: stepCountIs(5), maxRetries: 0 };
  const inputSchema = z.object({ pin: z.string() });
`;

test("the Vercel AI SDK example gives its whole tree, and replays offline", async (t) => {
  const cities = ["Oslo", "Bergen", "Bodø"];
  const { env, assertCounted } = await model(
    t,
    ...cities.flatMap((city) => [askWeather(city), `Snow in ${city}.`]),
  );
  const run = await example(t, "vercel-ai.mjs", env);
  assert.equal(run.printed, "Snow in Oslo.\nSnow in Bergen.\nSnow in Bodø.\n");
  assertTree(
    run,
    `
    agent generateText
      llm gpt-4o
      tool weather
      llm gpt-4o
    agent streamText
      llm gpt-4o
      tool weather
      llm gpt-4o
    agent forecaster
      llm gpt-4o
      tool weather
      llm gpt-4o`,
  );
  assert.deepEqual(values(run, "weather"), cities.map(snowIn));
  assert.deepEqual(
    ["generateText", "streamText", "forecaster"].flatMap((name) => values(run, name)),
    cities.map((city) => [{ prompt: `Weather in ${city}?` }, `Snow in ${city}.`]),
  );
  await assertReplays(t, "vercel-ai.mjs", run, env);
  assertCounted(run);
});

test("a streaming agent's wrapped and failing tools are one step each", async (t) => {
  const pin = { pin: "8642" };
  const { env, assertCounted } = await model(t, [["pay", pin]], [["failing", pin]], "Sorry.");
  const run = await program(
    t,
    `${PRELUDE}
    const tools = Object.freeze({
      pay: { inputSchema, execute: wakeline.tool("pay", { redact: ["pin"] }, async () => "paid") },
      failing: { inputSchema, execute() { throw new RangeError("no such pin"); } },
    });
    const agent = new ToolLoopAgent({ ...settings, id: "till", tools, onFinish: ({ text }) => console.log(text) });
    const result = await agent.stream({ prompt: "Pay" });
    await wakeline.step.run("reader", () => result.consumeStream());`,
    env,
  );
  assert.equal(run.printed, "Sorry.\n");
  assertTree(
    run,
    `
    agent till
      llm gpt-4o
      tool pay
      llm gpt-4o
      tool failing error
      llm gpt-4o
    step reader`,
  );
  assertHas(
    run.steps.find(({ name }) => name === "pay"),
    { masked: ["/input/pin"], output: "paid" },
  );
  assertCounted(run);
});

test("a tool that needs approval pauses its agent", async (t) => {
  const { env } = await model(t, [["pay", { pin: "1" }]]);
  const run = await program(
    t,
    `${PRELUDE}
    await generateText({ ...settings, prompt: "Pay", tools: { pay: { inputSchema, needsApproval: true, execute() {} } } });`,
    env,
  );
  assertTree(
    run,
    `
    agent generateText paused
      llm gpt-4o`,
  );
});

test("a stream that fails is an error, and the SDK still reports it", async (t) => {
  const { url } = await provider(t, json({ error: { message: "no such model" } }, {}, 400));
  const run = await program(
    t,
    `${PRELUDE}
    console.error = ({ message }) => console.log(message);
    await streamText({ ...settings, prompt: "Hi" }).consumeStream();`,
    { OPENAI_BASE_URL: `${url}/v1` },
  );
  assert.equal(run.printed, "no such model\n");
  assertTree(
    run,
    `
    agent streamText error
      llm gpt-4o error`,
  );
});
