// The adapters find their frameworks however a program is started and whatever it loads them with.

import assert from "node:assert/strict";

import { onlyRun, test } from "../../node/store.mjs";
import { askWeather, model, snowIn } from "./model.mjs";
import { assertTree, node, program, recorded, values, withFrameworks } from "./program.mjs";

const IMPORTS = `
  import { openai } from "@ai-sdk/openai";
  import { tool } from "@langchain/core/tools";
  import { Annotation, START, StateGraph } from "@langchain/langgraph";
  import { generateText, stepCountIs } from "ai";
  import { z } from "zod";`;
const REQUIRES = IMPORTS.replace(/import (.*) from (.*);/g, "const $1 = require($2);");
const AGENT = `
  const schema = z.object({ city: z.string() });
  const locate = tool(() => "Norway", { name: "locate", schema });
  const weather = { inputSchema: schema, execute: ({ city }) => ({ city, sky: "snow" }) };
  const graph = new StateGraph(Annotation.Root({ city: Annotation() }))
    .addNode("ask", async (state) => {
      await locate.invoke(state);
      await generateText({ model: openai.chat("gpt-4o"), tools: { weather }, stopWhen: stepCountIs(2), prompt: "Hi" });
    })
    .addEdge(START, "ask")
    .compile({ name: "trip" });
  graph.invoke({ city: "Oslo" });`;

const WHOLE = `
  agent trip
    step ask
      tool locate
      agent generateText
        llm gpt-4o
        tool weather
        llm gpt-4o`;
/** The AI SDK exports plain functions, which cannot be replaced once they are imported. */
const LATE = `
  agent trip
    step ask
      tool locate
      llm gpt-4o
      tool weather inferred
      llm gpt-4o`;

async function check(t, tree, start) {
  const { env, assertCounted } = await model(t, askWeather("Oslo"), "Snow.");
  const run = await start(env);
  assertTree(run, tree);
  assert.deepEqual(values(run, "locate"), [[{ city: "Oslo" }, "Norway"]]);
  if (tree === WHOLE) assert.deepEqual(values(run, "weather"), [snowIn("Oslo")]);
  assertCounted(run);
}

test("a CommonJS program", (t) =>
  check(t, WHOLE, (env) => program(t, REQUIRES + AGENT, env, "main.cjs")));

for (const file of ["main.mts", "main.cts"]) {
  test(`TypeScript through npx and tsx: ${file}`, (t) => {
    const folder = withFrameworks({
      [file]: `${IMPORTS} enum Typed { Yes } ${AGENT}`,
      "package.json": "{}",
    });
    return check(t, WHOLE, (env) => recorded(t, folder, ["npx", "--no-install", "tsx", file], env));
  });
}

test("an existing NODE_OPTIONS still applies", (t) => {
  const folder = withFrameworks({
    "main.mjs": `${IMPORTS} if (!globalThis.isPrepared) process.exit(1); ${AGENT}`,
    "prepare.mjs": "globalThis.isPrepared = true;",
  });
  return check(t, WHOLE, (env) =>
    recorded(t, folder, ["node", "main.mjs"], { ...env, NODE_OPTIONS: "--import ./prepare.mjs" }),
  );
});

for (const [name, tree, file, source] of [
  [
    "after static imports",
    LATE,
    "main.mjs",
    `${IMPORTS} import { instrument } from "wakeline"; instrument();`,
  ],
  ["after require", LATE, "main.cjs", `${REQUIRES} require("wakeline").instrument();`],
  [
    "before dynamic imports",
    WHOLE,
    "main.mjs",
    `import { instrument } from "wakeline"; instrument(); ${REQUIRES.replaceAll("require", "await import")}`,
  ],
]) {
  test(`instrument() ${name}`, (t) =>
    check(t, tree, async (env) => {
      await node(t, withFrameworks({ [file]: source + AGENT }), [file], env);
      return onlyRun(t.dir);
    }));
}

test("the Agents SDK is hooked in CommonJS too", async (t) => {
  const { env } = await model(t, askWeather("Oslo"), "Snow.");
  const run = await program(
    t,
    `
    const { Agent, run, tool } = require("@openai/agents");
    const parameters = require("zod").z.object({ city: require("zod").z.string() });
    const tools = [tool({ name: "weather", description: "", parameters, execute: () => "snow" })];
    run(new Agent({ name: "forecaster", model: "gpt-4o", tools }), "Hi");`,
    env,
    "main.cjs",
  );
  assertTree(
    run,
    `
    agent Agent workflow
      agent forecaster
        llm gpt-4o
        tool weather
        llm gpt-4o`,
  );
});
