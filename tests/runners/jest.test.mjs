// The plain functions in the real Jest, whose tests have a global object and a loader of their own.

import assert from "node:assert/strict";

import { test } from "../node/store.mjs";
import { FRAMEWORKS, suite } from "./installed.mjs";

const SPEC = `
  const { ask } = require("./agent.cjs");
  const OpenAI = require("openai");
  const { tool } = require("wakeline");
  const { fault, mock, record, replay, ReplayMiss } = require("wakeline/testing");
  const path = __filename + "l";

  test("records and replays", async () => {
    const value = () => ({ when: new Date(0), seats: new Map([["a", 1n]]), bytes: Buffer.from([0]) });
    const book = jest.fn(async () => value());
    const work = async () => [await ask("hi"), await tool("book", book)()];
    await record(path, work);
    expect((await replay(path, work)).result).toEqual(["HI", value()]);
    expect(book).toHaveBeenCalledTimes(1);
    await expect(replay(path, () => ask("bye").catch(() => {}))).rejects.toThrow(ReplayMiss);
  });

  test("mocks and faults", async () => {
    const create = () => new OpenAI({ maxRetries: 0 }).chat.completions.create({ model: "gpt-4o", messages: [] });
    await mock({ llm: "Yes" }, async () => {
      expect((await create()).choices[0].message.content).toBe("Yes");
      await expect(fault("llm", "timeout", create)).rejects.toThrow(OpenAI.APIConnectionTimeoutError);
    });
  });

  test("a framework that is loaded later", async () => {
    const { generateText } = require(${JSON.stringify(`${FRAMEWORKS}/ai`)});
    const { openai } = require(${JSON.stringify(`${FRAMEWORKS}/@ai-sdk/openai`)});
    const inputSchema = require(${JSON.stringify(`${FRAMEWORKS}/zod`)}).z.object({});
    const tools = { book: { inputSchema, execute: () => "real" } };
    const { result } = await mock({ llm: { tool: "book" }, tools: { book: "mocked" } }, () =>
      generateText({ model: openai.chat("gpt-4o"), tools, prompt: "Hi" }),
    );
    expect(result.toolResults[0].output).toBe("mocked");
  });`;

test("record, replay, mock and fault work in two files of one worker", async (t) => {
  const { folder, run } = await suite(t, { "a.test.js": SPEC, "b.test.js": SPEC });
  const flags = ["--runInBand", "--no-watchman", `--cacheDirectory=${folder}/cache`];
  const { code, asked, output } = await run(["jest/bin/jest.js", ...flags]);
  assert.deepEqual([code, asked], [0, ["hi", "hi"]], output);
  assert.doesNotMatch(output, /wakeline:|Warning/);
});
