// An MCP client's calls to a real server on stdio.

import assert from "node:assert/strict";

import { test } from "../../node/store.mjs";
import { askWeather, model } from "./model.mjs";
import { assertReplays, assertTree, example, values } from "./program.mjs";

const said = (text) => ({ content: [{ type: "text", text }] });

test("the MCP example gives its whole tree, and replays offline", async (t) => {
  const { env, assertCounted } = await model(
    t,
    [...askWeather("Oslo"), ...askWeather("Atlantis")],
    "Snow.",
  );
  const run = await example(t, "mcp-client.mjs", env);
  assert.equal(run.printed, "Snow.\n");
  assertTree(
    run,
    `
    llm gpt-4o
    tool weather
    tool weather error
    llm gpt-4o`,
  );
  assert.equal(run.steps[2].error.message, "no such city");
  await assertReplays(t, "mcp-client.mjs", run, env);
  assertCounted(run);
  assert.deepEqual(values(run, "weather"), [
    [{ city: "Oslo" }, said("Snow in Oslo")],
    [{ city: "Atlantis" }, { ...said("no such city"), isError: true }],
  ]);
});
