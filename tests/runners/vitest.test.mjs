// The fixture, the block on live calls and the reporter, in the real Vitest.

import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { allRuns, test } from "../node/store.mjs";
import { FRAMEWORKS, suite } from "./installed.mjs";

const VITEST = ["vitest/vitest.mjs", "run", "--maxWorkers=2", "--no-cache"];
const IMPORTS = `
  import { setTimeout } from "node:timers/promises";
  import { describe, expect } from "vitest";
  import { ask } from "./agent.cjs";
  import { test } from "wakeline/vitest";`;

const contents = (folder) =>
  readdirSync(folder).map((name) => readFileSync(join(folder, name), "utf8"));

test("Y6, Y7: each test has its own recording, in parallel workers and concurrent tests", async (t) => {
  const { folder, run } = await suite(t, {
    "a.test.mjs": `${IMPORTS}
      describe.concurrent("together", () => {
        test.for([30, 0, 15])("same name", async (delay, { wakeline }) => {
          await setTimeout(delay);
          expect(await ask("a" + delay)).toBe("A" + delay);
          await setTimeout(30 - delay);
          expect(wakeline.steps.map(({ llm }) => llm.text)).toEqual(["A" + delay]);
        });
        test("without the fixture", () => setTimeout(5).then(() => ask("live")));
      });
      test("after them", () => ask("live"));`,
    "b.test.mjs": `${IMPORTS}
      for (const name of ["../a/b: c?", "x".repeat(300), "x".repeat(301)])
        test(name, ({ wakeline }) => ask("b" + name.length));`,
  });
  const first = await run(VITEST);
  assert.deepEqual(
    [first.code, first.asked],
    [0, ["a0", "a15", "a30", "b10", "b300", "b301", "live", "live"]],
    first.output,
  );
  for (const file of ["a.test", "b.test"]) {
    const names = readdirSync(join(folder, "recordings", file));
    assert.deepEqual(
      names.map((name) => /^[\w.-]{1,120}$/.test(name)),
      [true, true, true],
    );
  }
  const second = await run([...VITEST, "--pool=threads"]);
  assert.deepEqual([second.code, second.asked], [0, ["live", "live"]], second.output);
  assert.equal((await allRuns(t.dir)).length, 12);
});

test("Y2, Y8: modes, a swallowed miss, and a failed test's recording", async (t) => {
  const { folder, run } = await suite(t, {
    "a.test.mjs": `${IMPORTS}
      test("greets", async ({ wakeline }) => {
        await ask(process.env.PROMPT ?? "hi").catch(() => {});
        expect(process.env.FAIL).toBe(undefined);
      });`,
  });
  const recordings = join(folder, "recordings", "a.test");
  const missing = await run(VITEST, { CI: "1" });
  assert.deepEqual([missing.code, missing.asked, existsSync(recordings)], [1, [], false]);
  assert.match(missing.output, /WAKELINE_MODE=new/);
  const off = await run(VITEST, { WAKELINE_MODE: "off" });
  assert.deepEqual([off.code, off.asked, existsSync(recordings)], [0, ["hi"], false]);

  await run(VITEST, { CI: "1", WAKELINE_MODE: "new" });
  const before = contents(recordings);
  const missed = await run(VITEST, { PROMPT: "bye" });
  assert.deepEqual([missed.code, missed.asked], [1, []]);
  assert.match(
    missed.output,
    /ReplayMiss: replay miss[^]*WAKELINE_MODE=record[^]*wakeline show \w+/,
  );

  const failed = await run(VITEST, { PROMPT: "bye", FAIL: "1", WAKELINE_MODE: "record" });
  assert.deepEqual([failed.code, failed.asked, contents(recordings)], [1, ["bye"], before]);
  const { id, status, error } = (await allRuns(t.dir)).at(-1);
  assert.deepEqual(
    [status, error.type, failed.output.includes(`wakeline show ${id}`)],
    ["error", "AssertionError", true],
  );

  await run(VITEST, { PROMPT: "bye", WAKELINE_MODE: "record" });
  assert.match(contents(recordings)[0], /BYE/);
});

test("a test's options apply to its replay, and unused recordings are listed", async (t) => {
  const { folder, run } = await suite(t, {
    "a.test.mjs": `${IMPORTS}
      import { fault } from "wakeline/testing";
      describe("suite", { meta: { wakeline: { ignore: /\\d+/ } } }, () => {
        test("dated", ({ wakeline }) => ask("at " + Date.now()));
      });
      test("own path", { meta: { wakeline: { path: "recordings/a.test/own.jsonl" } } }, ({ wakeline }) => ask("own"));
      test("retried", ({ wakeline }) => fault("llm@1", "rate_limit", () => ask("again")));
      test.skipIf(process.env.LATER)("skipped", ({ wakeline }) => ask("skipped"));
      test("dropped", process.env.LATER ? () => {} : ({ wakeline }) => ask("dropped"));`,
  });
  await run(VITEST);
  writeFileSync(join(folder, "recordings/a.test/renamed.jsonl"), "");
  const reporters = ["--reporter=default", "--reporter=wakeline/vitest/reporter"];
  const { code, asked, output } = await run([...VITEST, ...reporters], { LATER: "1" });
  assert.deepEqual([code, asked], [0, []], output);
  assert.deepEqual(output.match(/(?<=unused recording: ).*/g), [
    "recordings/a.test/dropped.jsonl",
    "recordings/a.test/renamed.jsonl",
  ]);
});

test("live calls can be blocked in every test, and one can lift that", async (t) => {
  const { folder, run } = await suite(t, {
    "vitest.config.mjs": `export default { test: { setupFiles: "setup.mjs" } };`,
    "setup.mjs": `import { blockLiveCalls } from "wakeline/vitest"; blockLiveCalls();`,
    "a.test.mjs": `${IMPORTS}
      import { test as plain } from "vitest";
      import { mock } from "wakeline/testing";
      plain("swallows", () => ask("blocked").catch(() => {}));
      test("would record", ({ wakeline }) => ask("blocked").catch(() => {}));
      plain("mocks", () => mock({ llm: "Yes" }, () => ask("mocked")));
      plain("lifts", { meta: { blockLiveCalls: false } }, () => ask("lifted"));`,
  });
  const { code, asked, output } = await run(VITEST);
  assert.deepEqual(
    [code, asked, existsSync(join(folder, "recordings"))],
    [1, ["lifted"], false],
    output,
  );
  assert.match(output, /live model calls are blocked[^]*2 failed \| 2 passed/);
});

test("frameworks' tools are answered, in either order of imports and with fake timers", async (t) => {
  const frameworks = `
    import { openai } from "${FRAMEWORKS}/@ai-sdk/openai";
    import { tool } from "${FRAMEWORKS}/@langchain/core/dist/tools/index.js";
    import { generateText } from "${FRAMEWORKS}/ai";
    import { z } from "${FRAMEWORKS}/zod";`;
  const ours = `import { expect, test, vi } from "vitest"; import { mock } from "wakeline/testing";`;
  const spec = `
    test("mocks", () => mock({ llm: { tool: "book" }, tools: { book: "mocked" } }, async () => {
      vi.useFakeTimers();
      const [schema, execute] = [z.object({}), () => "real"];
      const tools = { book: { inputSchema: schema, execute } };
      const { toolResults } = await generateText({ model: openai.chat("gpt-4o"), tools, prompt: "Hi" });
      expect([toolResults[0].output, await tool(execute, { name: "book", schema }).invoke({})]).toEqual(["mocked", "mocked"]);
    }));`;
  const { run } = await suite(t, {
    "a.test.mjs": frameworks + ours + spec,
    "b.test.mjs": ours + frameworks + spec,
  });
  const { code, asked, output } = await run(VITEST);
  assert.deepEqual([code, asked], [0, []], output);
  assert.doesNotMatch(output, /hook failed/);
});

test("a scenario is recorded with its test, and replays", async (t) => {
  const { run } = await suite(t, {
    "a.test.mjs": `${IMPORTS}
      import { scenario } from "wakeline/testing";
      test("talk", async ({ wakeline }) => {
        const { turns } = await scenario({ agent: ask, turns: ["one", "two"] });
        expect(turns.map(({ reply }) => reply)).toEqual(["ONE", "TWO"]);
        expect(turns[1].run.steps).toHaveLength(1);
      });`,
  });
  for (const asked of [["one", "two"], []]) {
    const done = await run(VITEST);
    assert.deepEqual([done.code, done.asked], [0, asked], done.output);
  }
});

test("the manual's example records, and then replays", async (t) => {
  const manual = readFileSync(new URL("../../docs/runners.md", import.meta.url), "utf8");
  const [, example] = /## Vitest.*?```ts\n(.*?)```/s.exec(manual);
  const { run } = await suite(t, {
    "a.test.mjs": `${example}
      import { tool } from "wakeline";
      import { ask } from "./agent.cjs";
      async function agent(request) {
        for (const name of ["timetable", "book"]) await tool(name, async () => name)();
        return ask(request);
      }`,
  });
  for (const asked of [["Move my train to Friday"], []]) {
    const done = await run(VITEST);
    assert.deepEqual([done.code, done.asked], [0, asked], done.output);
  }
});
