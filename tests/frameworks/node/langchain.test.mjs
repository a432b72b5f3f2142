// LangChain's agents and tools.

import assert from "node:assert/strict";

import { assertHas, test } from "../../node/store.mjs";
import { askWeather, model, snowIn } from "./model.mjs";
import { assertReplays, assertTree, example, program, values } from "./program.mjs";

test("the LangChain example gives its whole tree, and replays offline", async (t) => {
  const { env, assertCounted } = await model(t, askWeather("Oslo"), "Snow.");
  const run = await example(t, "langchain.mjs", env);
  assert.equal(run.printed, "Snow.\n");
  assertTree(
    run,
    `
    agent forecaster
      step model_request
        llm gpt-4o
      step tools
        tool weather
      step model_request
        llm gpt-4o`,
  );
  assert.deepEqual(values(run, "weather"), [snowIn("Oslo")]);
  assert.deepEqual(run.steps[0].input, { messages: "Weather in Oslo?" });
  assert.equal(run.steps[0].output.messages.at(-1).kwargs.content, "Snow.");
  await assertReplays(t, "langchain.mjs", run, env);
  assertCounted(run);
});

test("tools of every make are one step each, and a wrapped one keeps its options", async (t) => {
  const run = await program(
    t,
    `
    import assert from "node:assert";
    import { DynamicStructuredTool, StructuredTool, tool } from "@langchain/core/tools";
    import * as wakeline from "wakeline";
    import { z } from "zod";

    const fields = (name) => ({ name, description: name, schema: z.object({ pin: z.string() }) });
    const secret = (name) =>
      wakeline.tool(name, { redact: ["pin"], captureOutput: false }, (_, ...more) => more.length);
    class Own extends StructuredTool {
      name = "own";
      schema = fields().schema;
      #answer = "mine";
      _call() { return this.#answer; }
    }
    const inner = wakeline.tool("inner", () => "deep");
    const broken = new RangeError("no such pin");
    const pin = { pin: "8642" };

    assert.equal(await tool(secret("pay"), fields("pay")).invoke(pin), 1);
    await new DynamicStructuredTool({ ...fields("refund"), func: secret("refund") }).invoke(pin);
    await new Own().invoke({ type: "tool_call", id: "1", name: "own", args: pin });
    await tool((input) => inner(input), fields("inner")).invoke(pin);
    await tool(async function* () { yield "half"; return "whole"; }, fields("slow")).invoke(pin);
    const failing = tool(() => { throw broken; }, fields("failing"));
    await assert.rejects(failing.invoke(pin), (error) => error === broken);`,
  );
  assertTree(
    run,
    `
    tool pay
    tool refund
    tool own
    tool inner
    tool slow
    tool failing error`,
  );
  for (const step of run.steps.slice(0, 2))
    assertHas(step, { masked: ["/input/pin"], output: null });
  assert.deepEqual(values(run, "own"), [[{ pin: "8642" }, "mine"]]);
  assert.deepEqual(values(run, "inner"), [[{ pin: "8642" }, "deep"]]);
  assertHas(run.steps[4], { output: ["half"], metadata: { returned: "whole" } });
  assertHas(run.steps[5].error, { type: "RangeError", message: "no such pin" });
});
