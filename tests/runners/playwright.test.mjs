// The fixture in the real Playwright Test, without a browser.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

import { test } from "../node/store.mjs";
import { suite } from "./installed.mjs";

const PLAYWRIGHT = ["@playwright/test/cli.js", "test", "--workers=1", "--reporter=line,json"];
const REPORT = { PLAYWRIGHT_JSON_OUTPUT_NAME: "report.json" };

test("a test records and replays, and a failing one attaches its run", async (t) => {
  const { folder, run } = await suite(t, {
    "a.spec.ts": `
      import { expect } from "@playwright/test";
      import { test } from "wakeline/playwright";
      import { ask } from "./agent.cjs";
      test.use({ wakelineOptions: { ignore: /\\d+/ } });
      test("greets", async ({ wakeline }) => {
        await test.step("asks", () => ask("hi " + Date.now()));
        expect(wakeline.steps.length).toBe(1);
      });
      test("swallows", ({ wakeline }) => ask(process.env.PROMPT ?? "one").catch(() => {}));
      test("fails", async ({ wakeline }) => expect(await ask("wrong")).toBe("right"));`,
  });
  const first = await run(PLAYWRIGHT, REPORT);
  assert.deepEqual([first.code, first.asked.length], [1, 3], first.output);
  assert.deepEqual(readdirSync(join(folder, "recordings/a.spec")), [
    "greets.jsonl",
    "swallows.jsonl",
  ]);

  const { asked, output } = await run(PLAYWRIGHT, { ...REPORT, PROMPT: "two" });
  assert.deepEqual(asked, ["wrong"], output);
  const { specs } = JSON.parse(readFileSync(join(folder, "report.json"))).suites[0];
  const [passed, ...failed] = specs.map(({ tests }) => tests[0].results[0]);
  assert.deepEqual([passed.status, passed.attachments], ["passed", []]);
  assert.match(failed[0].error.message, /replay miss/);
  for (const { attachments } of failed) {
    const { body } = attachments.find(({ name }) => name === "wakeline-run.json");
    const { id, status, steps } = JSON.parse(Buffer.from(body, "base64"));
    assert.deepEqual(
      [status, steps.length, output.includes(`wakeline show ${id}`)],
      ["error", 1, true],
    );
  }
});

test("live calls can be blocked in every test, and one can lift that", async (t) => {
  const { run } = await suite(t, {
    "playwright.config.mjs": `export default { use: { blockLiveCalls: true } };`,
    "a.spec.mjs": `
      import { test } from "wakeline/playwright";
      import { ask } from "./agent.cjs";
      test("swallows", () => ask("blocked").catch(() => {}));
      test("would record", ({ wakeline }) => ask("blocked").catch(() => {}));
      test.describe(() => {
        test.use({ blockLiveCalls: false });
        test("lifts", () => ask("lifted"));
      });`,
  });
  const { asked, output } = await run(PLAYWRIGHT, REPORT);
  assert.deepEqual(asked, ["lifted"], output);
  assert.match(output, /live model calls are blocked[^]*2 failed[^]*1 passed/);
});
