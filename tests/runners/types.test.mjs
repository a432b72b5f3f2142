// The built declarations for testing serve a strict consumer, against the runners' real types.

import assert from "node:assert/strict";
import { join } from "node:path";

import ts from "typescript";

import { test } from "../node/store.mjs";
import { install } from "./installed.mjs";

const BLOCKS = `
  import { auto, expect, fault, mock, register, repeat, replay, sequence } from "wakeline/testing";
  import { test } from "wakeline/playwright";

  export async function main(): Promise<void> {
    const run = await replay("a.jsonl", { from: 2, live: "llm", ignore: [/a/] }, () => fault("llm", "timeout", async () => "done"));
    run.result satisfies string;
    run.saved.costUsd satisfies number | null;
    expect(run).noErrors();
    await mock({ llm: ["a", { tool: "b" }, (messages) => messages[0]?.role ?? ""], tools: { b: sequence(1, 2) } }, () => {});
    await mock({ llm: auto() }, ({ id }) => id);
    (await repeat(3, "latest", () => {})) satisfies Record<string, number>;
    register(URL, (text: string) => new URL(text));
    // @ts-expect-error There is no such fault.
    await fault("llm", "fire", () => {});
  }

  test.use({ blockLiveCalls: true, wakelineOptions: { strict: true }, headless: true });
  test("a", async ({ wakeline, page }) => {
    await page.goto(wakeline.id);
    // @ts-expect-error A run has no such member.
    wakeline.none;
  });`;

const VITEST = `
  import { test } from "wakeline/vitest";
  test.concurrent("a", { meta: { wakeline: { ignore: /a/ }, blockLiveCalls: false } }, ({ wakeline, expect }) => {
    expect(wakeline.steps[0]?.kind).toBe("llm");
    // @ts-expect-error A run has no such member.
    wakeline.none;
  });
  // @ts-expect-error There is no such mode.
  test("b", { meta: { wakeline: { mode: "all" } } }, () => {});`;

test("the blocks and the fixtures type-check", () => {
  const files = { "esm.mts": BLOCKS, "cjs.cts": BLOCKS, "vitest.mts": VITEST };
  const folder = install(files);
  const given = {
    strict: true,
    module: "nodenext",
    target: "es2022",
    types: ["node"],
    noEmit: true,
  };
  const { options } = ts.convertCompilerOptionsFromJson(
    { ...given, typeRoots: ["node_modules/@types"] },
    folder,
  );
  const program = ts.createProgram(
    Object.keys(files).map((name) => join(folder, name)),
    options,
  );
  const ours = program
    .getSourceFiles()
    .filter(({ fileName }) => !/\/node_modules\/(?!wakeline\/)/.test(fileName));
  const problems = ours.flatMap((file) => ts.getPreEmitDiagnostics(program, file));
  assert.equal(ts.formatDiagnostics(problems, ts.createCompilerHost(options)), "");
});
