// Runs a program that uses the frameworks in a process of its own, and reads back its tree.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

import { Store } from "wakeline";

import { project, quietly } from "../../node/script.mjs";
import { onlyRun } from "../../node/store.mjs";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const CLI = here("../../../bindings-node/dist/cli.js");
export const EXAMPLES = here("../../../examples/frameworks/node");

/** Nothing of the developer's, such as a key or a proxy, may lead a program beyond loopback. */
const ENVIRONMENT = {
  PATH: dirname(process.execPath) + delimiter + process.env.PATH,
  OPENAI_API_KEY: "test",
  OPENAI_AGENTS_DISABLE_TRACING: "1",
  LANGSMITH_TRACING: "false",
  LANGCHAIN_TRACING_V2: "false",
  AWS_EC2_METADATA_DISABLED: "true",
  npm_config_update_notifier: "false",
  npm_config_offline: "true",
};

/** A folder with `files`, where the frameworks and "wakeline" are installed. */
export function withFrameworks(files) {
  const folder = project(files);
  const installed = join(EXAMPLES, "node_modules");
  for (const name of readdirSync(installed))
    symlinkSync(join(installed, name), join(folder, "node_modules", name));
  return folder;
}

/** Runs Node with `args`. It must end well and warn of nothing. */
export async function node(t, cwd, args, env) {
  return quietly(await ended(t, cwd, args, env));
}

async function ended(t, cwd, args, env) {
  const child = spawn(process.execPath, args, {
    cwd,
    env: { ...ENVIRONMENT, HOME: dirname(t.dir), WAKELINE_DIR: t.dir, ...env },
  });
  t.after(() => child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"])
    child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
  const [code, signal] = await once(child, "close");
  return { code, signal, ...output };
}

/** The one run that `wakeline run` makes of `command`, with what it printed. */
export async function recorded(t, cwd, command, env) {
  const printed = await node(t, cwd, [CLI, "run", "--", ...command], env);
  const run = await onlyRun(t.dir);
  assert.deepEqual([run.status, run.complete], ["ok", true]);
  return { ...run, printed };
}

export function example(t, file, env) {
  return recorded(t, EXAMPLES, ["node", file], env);
}

/** The run that `wakeline replay` makes of `file` from `original`, with what it printed. */
export async function replayed(t, cwd, file, env, original = "latest", flags = []) {
  const args = [CLI, "replay", original, ...flags, "--", "node", file];
  const { code, stdout, stderr } = await ended(t, cwd, args, env);
  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stderr, /hook failed/);
  return { ...(await new Store(t.dir).get("latest")), printed: stdout };
}

/** Asserts that the example repeats `run` with no key, and with every model call and tool answered. */
export async function assertReplays(t, file, run, env) {
  const again = await replayed(t, EXAMPLES, file, { OPENAI_API_KEY: undefined, ...env });
  const isAnswered = (kind) => kind === "llm" || kind === "tool";
  assert.deepEqual([again.printed, again.parent], [run.printed, run.id]);
  assert.deepEqual(
    again.steps.map(({ name, status, source }) => [name, status, source]),
    run.steps.map(({ name, status, kind }) => [name, status, isAnswered(kind) ? "replay" : "live"]),
  );
}

export function program(t, source, env, file = "main.mjs") {
  return recorded(t, withFrameworks({ [file]: source }), ["node", file], env);
}

/** Asserts every step's kind, name and parent. What is not `ok` or not `live` says so. */
export function assertTree({ steps }, expected) {
  const under = (parent, indent) =>
    steps
      .filter((step) => step.parent === parent)
      .flatMap(({ index, kind, name, status, source }) => [
        indent +
          [kind, name, status, source].filter((word) => word !== "ok" && word !== "live").join(" "),
        ...under(index, `${indent}  `),
      ]);
  const lines = expected.split("\n").filter((line) => line.trim());
  const margin = lines[0].search(/\S/);
  assert.equal(under(null, "").join("\n"), lines.map((line) => line.slice(margin)).join("\n"));
}

/** The input and output of each step of that name. */
export function values({ steps }, name) {
  return steps.filter((step) => step.name === name).map(({ input, output }) => [input, output]);
}
