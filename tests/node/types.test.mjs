// The built declarations serve a strict consumer, in either module system.

import assert from "node:assert/strict";
import { join } from "node:path";

import ts from "typescript";

import { project } from "./script.mjs";
import { test } from "./store.mjs";

const CONSUMER = `
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { annotate, configure, event, flush, run, step, Store, tool, WakelineError, wrapFetch } from "wakeline";
import type { Run, RunSummary, Step } from "wakeline";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<A>(value: A): { is<B>(same: Same<A, B>): void };

const client = new OpenAI({ fetch: wrapFetch() });
new Anthropic({ fetch: wrapFetch(fetch, { name: "chat", requestId: (request) => request.headers.get("x-id") }) });
globalThis.fetch = wrapFetch({ tags: ["beta"] });

const search = tool("search", async (args: { query: string }) => ({ hits: [args.query] }));
typeOf(search).is<(args: { query: string }) => Promise<{ hits: string[] }>>(true);
typeOf(step("same", <T,>(value: T) => value, { kind: "agent" })(new Date())).is<Date>(true);
typeOf(tool("count", { redact: ["card"] }, function* () { yield 1; })().next().value).is<number | void>(true);
typeOf(run("sync", ({ id }) => id)).is<string>(true);

export async function main(): Promise<void> {
  configure({ dir: ".wakeline", onFull: "block" });
  const answer = await run("support", { session: "s1" }, async () => {
    await step.run("plan", async () => search({ query: "x" }));
    event("profile", { kind: "memory", input: { read: "locale" }, output: "nb-NO" });
    annotate({ tags: ["vip"], metadata: { plan: "pro" } });
    return client.chat.completions.create({ model: "gpt-4o", messages: [] });
  });
  typeOf(answer.choices).is<OpenAI.ChatCompletion.Choice[]>(true);
  typeOf(await flush()).is<boolean>(true);
  const latest = await new Store().get("latest");
  typeOf(latest).is<Run>(true);
  typeOf(latest.steps).is<Step[]>(true);
  typeOf(await new Store().runs({ status: "error", since: "1h" })).is<RunSummary[]>(true);
  typeOf(new WakelineError("").code).is<string>(true);

  // @ts-expect-error The query is a string.
  await search({ query: 1 });
  // @ts-expect-error There is no such status.
  await new Store().runs({ status: "fine" });
  // @ts-expect-error There is no such setting.
  configure({ directory: "x" });
}
`;

const compilerOptions = {
  strict: true,
  exactOptionalPropertyTypes: true,
  noUncheckedIndexedAccess: true,
  module: "nodenext",
  target: "es2022",
  lib: ["es2022"],
  types: ["node"],
  noEmit: true,
};

test("a strict consumer type-checks as an ES module and as CommonJS", () => {
  const folder = project({ "esm.mts": CONSUMER, "cjs.cts": CONSUMER }, [
    "openai",
    "@anthropic-ai",
    "@types",
  ]);
  const { options } = ts.convertCompilerOptionsFromJson(
    { ...compilerOptions, typeRoots: ["node_modules/@types"] },
    folder,
  );
  const program = ts.createProgram([join(folder, "esm.mts"), join(folder, "cjs.cts")], options);
  // `skipLibCheck` would skip our declarations too, and checking the SDKs' takes long.
  const ours = program
    .getSourceFiles()
    .filter(({ fileName }) => !fileName.includes("/node_modules/"));
  assert.ok(ours.some(({ fileName }) => fileName.endsWith("dist/index.d.mts")));
  const problems = ours.flatMap((file) => ts.getPreEmitDiagnostics(program, file));
  assert.equal(ts.formatDiagnostics(problems, ts.createCompilerHost(options)), "");
});
