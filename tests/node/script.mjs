// Runs a program in a process of its own, from a folder where "wakeline" is installed.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

import { freshFolder } from "./store.mjs";

const checkout = fileURLToPath(new URL("../..", import.meta.url));

/** A folder with `files`, the package, and the named ones of the checkout's packages. */
export function project(files, packages = []) {
  const folder = freshFolder();
  const link = (target, name) =>
    symlinkSync(target, join(folder, "node_modules", name), "junction");
  mkdirSync(join(folder, "node_modules"));
  link(checkout, "wakeline");
  for (const name of packages) link(join(checkout, "node_modules", name), name);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

/** Starts `source` as an ES module that has `wakeline`'s functions in scope and records to `t.dir`. */
export function start(t, source, { env, files, flags = [], bare = false } = {}) {
  const imports = `import { annotate, configure, event, flush, run, step, Store, tool, wrapFetch } from "wakeline";\n`;
  const cwd = project({ "main.mjs": (bare ? "" : imports) + source, ...files });
  const child = spawn(process.execPath, [...flags, "main.mjs"], {
    cwd,
    env: { ...process.env, NODE_TEST_CONTEXT: undefined, WAKELINE_DIR: t.dir, ...env },
  });
  t.after(() => child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"])
    child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
  const ended = once(child, "close").then(([code, signal]) => ({ code, signal, cwd, ...output }));

  async function printed(text) {
    while (!output.stdout.includes(text)) {
      const result = await Promise.race([once(child.stdout, "data"), ended]);
      assert.ok(Array.isArray(result), `it ended before printing ${text}: ${output.stderr}`);
    }
  }
  return { child, ended, printed };
}

export function script(t, source, options) {
  return start(t, source, options).ended;
}

/** Asserts that a program ended well and warned of nothing, and returns what it printed. */
export function quietly({ code, signal, stdout, stderr }) {
  assert.deepEqual({ code, signal, stderr }, { code: 0, signal: null, stderr: "" });
  return stdout;
}
