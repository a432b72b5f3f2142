// Gives each test of the file that imports it a store of its own, and reads runs back.

import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test as nodeTest } from "node:test";

import { configure, Store } from "wakeline";

// The developer's own settings must reach neither this process nor its children.
for (const name of Object.keys(process.env))
  if (/^(WAKELINE|OPENAI|ANTHROPIC)_/.test(name)) delete process.env[name];

const root = mkdtempSync(join(tmpdir(), "wakeline-test-"));
// This runs after the package's own handler, which still writes to the last store.
process.on("exit", () => rmSync(root, { recursive: true, force: true }));

export function freshFolder() {
  return mkdtempSync(join(root, "t"));
}

/** A test that records to a new store, at `t.dir`. The timeout only turns a hang into a failure. */
export function test(name, body) {
  return nodeTest(name, { timeout: 60_000 }, (t) => {
    t.dir = join(freshFolder(), ".wakeline");
    configure({ dir: t.dir, key: null, disabled: null, queueBytes: null, onFull: null });
    return body(t);
  });
}

/** Every run with its steps, oldest first. */
export async function allRuns(dir) {
  const store = new Store(dir);
  const runs = [];
  for (const { id } of await store.runs()) runs.unshift(await store.get(id));
  return runs;
}

export async function onlyRun(dir) {
  const runs = await allRuns(dir);
  assert.equal(runs.length, 1);
  return runs[0];
}

export async function onlyStep(dir) {
  const { steps } = await onlyRun(dir);
  assert.equal(steps.length, 1);
  return steps[0];
}

/** The one step of each run, oldest first. */
export async function loneSteps(dir) {
  return (await allRuns(dir)).map(({ steps }) => {
    assert.equal(steps.length, 1);
    return steps[0];
  });
}

/** Each step as the names from the top down to it, as in "plan/search". */
export function paths({ steps }) {
  const path = ({ name, parent }) => (parent === null ? name : `${path(steps[parent])}/${name}`);
  return steps.map(path);
}

/** Asserts the members of `actual` that `expected` names. */
export function assertHas(actual, expected) {
  const named = Object.keys(expected).map((name) => [name, actual[name]]);
  assert.deepEqual(Object.fromEntries(named), expected);
}

export function bytesOnDisk(dir) {
  const files = readdirSync(dir, { withFileTypes: true }).filter((entry) => entry.isFile());
  return Buffer.concat(files.map(({ name }) => readFileSync(join(dir, name))));
}
