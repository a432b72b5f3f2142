// The matchers work, and have their types, in the real Vitest, Jest and Playwright.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

import ts from "typescript";

import { ASK, completion, json, provider } from "../node/provider.mjs";
import { project } from "../node/script.mjs";
import { test } from "../node/store.mjs";

// By path, since this folder's own package.json hides the package's name.
const { flush, run, tool } = await import("../../bindings-node/dist/index.mjs");

const SPEC = `
const CASES = {
  toHaveTools: [[["book"]], [["pay"]]],
  toHaveCalledTool: [["book", { args: { day: /^Fri/, seats: expect.any(Number) } }], ["book", { args: { seats: (n) => n > 2 } }]],
  toHaveOnlyTools: [[["book"]], [[]]],
  toHaveLlmCallsUnder: [[2], [1]],
  toHaveTurnsUnder: [[2], [1]],
  toHaveTokensUnder: [[13], [12]],
  toHaveCostUnder: [[1], [0.000001]],
  toHaveDurationUnder: [[{ ms: 60000 }], [{ ms: 0 }]],
  toHaveSteps: [["llm", { times: 1 }], ["llm", { all: { status: "error" } }]],
  toHavePrompt: [[{ contains: "Hi" }], [{ notContains: "Hi" }]],
  toHaveReply: [[{ equals: "Hello" }], [{ matches: /bye/ }]],
  toHaveOutput: [[{ contract: "action_taken" }], [{ contract: "admits_failure" }]],
  toHaveUsedModel: [["gpt-4o"], ["claude-*"]],
  toHaveRunStatus: [["ok"], ["error"]],
};

test("each passes and fails, also under not", async () => {
  const run = await new Store().get();
  for (const [name, [right, wrong]] of Object.entries(CASES)) {
    expect(run)[name](...right);
    expect(run).not[name](...wrong);
    assert.throws(() => expect(run)[name](...wrong), /expected .*\\nfound: [^]*wakeline show/);
    assert.throws(() => expect(run).not[name](...right), /expected the opposite of: .*\\nfound: \\S/);
  }
  expect(run).toHaveNoErrors();
  assert.throws(() => expect(run).not.toHaveNoErrors(), /found: no errors/);
  expect(run).toMatchRunSnapshot("run.json");
  assert.throws(() => expect(run).toMatchRunSnapshot("run.json", { exclude: ["output"] }), /1 difference/);
  await expect(new Store().get()).resolves.toHaveTools(["book"]);
});

test("not turns neither the unknown nor a mistake into a pass", async () => {
  const run = await new Store().get();
  assert.throws(() => expect(run).not.toHaveSteps("memory", { all: { status: "ok" } }), /cannot tell/);
  assert.throws(() => expect(run).not.toHaveCalledTool("book", { time: 1 }), /unknown field/);
  assert.throws(() => expect(run).not.toMatchRunSnapshot("run.json"), /cannot be negated/);
  assert.throws(() => expect(undefined).not.toHaveNoErrors(), /takes a run/);
});

test("this one fails", async () => {
  expect(await new Store().get()).toHaveCalledTool("refund");
});
`;

const IMPORTS = `
import assert from "node:assert";
import { Store } from "wakeline";
import { matchers } from "wakeline/testing";
`;

const RUNNERS = {
  Vitest: {
    command: ["vitest/vitest.mjs", "run"],
    files: {
      "a.spec.mjs": `${IMPORTS} import { expect, test } from "vitest"; expect.extend(matchers); ${SPEC}`,
      // Vitest would inline a linked package, which an installed one is not.
      "vitest.config.mjs": `export default { test: { server: { deps: { external: [/bindings-node/] } } } };`,
    },
    typed: `import { expect } from "vitest";
      declare module "vitest" { interface Matchers<T = any> extends RunMatchers<T> {} }
      expect.extend(matchers);`,
  },
  Jest: {
    command: ["jest/bin/jest.js", "--no-cache"],
    files: {
      "a.spec.js": `${IMPORTS.replace(/import (.+) from (.+);/g, "const $1 = require($2);")} expect.extend(matchers); ${SPEC}`,
      "jest.config.json": `{ "transform": {} }`,
    },
    typed: `import { expect } from "@jest/globals";
      declare module "expect" { interface Matchers<R> extends RunMatchers<R> {} }
      expect.extend(matchers);`,
  },
  Playwright: {
    command: ["@playwright/test/cli.js", "test"],
    files: {
      "a.spec.mjs": `${IMPORTS} import { expect as base, test } from "@playwright/test"; const expect = base.extend(matchers); ${SPEC}`,
      // And Playwright would compile one.
      "playwright.config.mjs": `export default { build: { external: ["**/bindings-node/**"] } };`,
    },
    typed: `import { expect as base } from "@playwright/test";
      const expect = base.extend(matchers);`,
  },
};

const TYPED = `
import type { Run } from "wakeline";
import { expect as chain, matchers } from "wakeline/testing";
import type { Contract, RunMatchers } from "wakeline/testing";
declare const run: Run;
const contract: Contract = { preset: "summary", validator: (text) => text.length < 99 };
chain(run).tools(["a", { tool: /b/, args: { n: (n) => n > 1 } }]).output({ contract });
expect(run).not.toHaveCalledTool("book", { atMost: 1 });
// @ts-expect-error The limit is a number.
expect(run).toHaveTokensUnder("5");
`;

function installed(files) {
  const folder = project({ "package.json": "{}", ...files }, ["@types"]);
  for (const name of ["vitest", "jest", "@jest", "expect", "@playwright"]) {
    const target = fileURLToPath(new URL(`node_modules/${name}`, import.meta.url));
    symlinkSync(target, join(folder, "node_modules", name), "junction");
  }
  return folder;
}

for (const [name, { command, files, typed }] of Object.entries(RUNNERS)) {
  test(`the matchers run in ${name}`, async (t) => {
    const client = (await provider(t, json(completion("Hello")))).openai();
    await run("rebook", async () => {
      await client.chat.completions.create(ASK);
      return tool("book", () => "Booked")({ day: "Friday", seats: 2 });
    });
    await flush();
    const cwd = installed(files);
    const [program, ...args] = command;
    const env = { ...process.env, WAKELINE_DIR: t.dir, NO_COLOR: "1", CI: undefined };
    const options = { cwd, env, encoding: "utf8", timeout: 55_000 };
    const done = spawnSync(process.execPath, [join("node_modules", program), ...args], options);
    const printed = done.stdout + done.stderr;
    assert.equal(done.status, 1, printed);
    for (const part of [
      "1 failed",
      "2 passed",
      "expected at least 1 call of refund",
      "1 tool book",
    ])
      assert.ok(printed.includes(part), printed);
  });

  test(`the matchers have their types in ${name}`, () => {
    const folder = installed({ "typed.mts": typed + TYPED });
    const { options } = ts.convertCompilerOptionsFromJson(
      { strict: true, module: "nodenext", target: "es2022", skipLibCheck: true, noEmit: true },
      folder,
    );
    const program = ts.createProgram([join(folder, "typed.mts")], options);
    const problems = ts.getPreEmitDiagnostics(program);
    assert.equal(ts.formatDiagnostics(problems, ts.createCompilerHost(options)), "");
  });
}
