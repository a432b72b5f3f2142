// `configure`, the `WAKELINE_*` variables and `flush`.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

import {
  configure,
  event,
  flush,
  run,
  Store,
  StoreError,
  StoreKeyError,
  UsageError,
} from "wakeline";

import { quietly, script } from "./script.mjs";
import { allRuns, bytesOnDisk, freshFolder, onlyRun, onlyStep, test } from "./store.mjs";

test("a bad setting is refused by name, and changes nothing", async (t) => {
  for (const [settings, message] of [
    [{ directory: "x" }, /unknown setting "directory"/],
    [{ dir: 7 }, /dir must be a path/],
    [{ key: "" }, /key must be/],
    [{ disabled: "maybe" }, /disabled must be true or false/],
    [{ queueBytes: -1 }, /must be a number of bytes/],
    [{ queueBytes: NaN }, /must be a number of bytes.*NaN/],
    [{ dir: freshFolder(), onFull: "panic" }, /"drop" or "block"/],
  ]) {
    assert.throws(() => configure(settings), UsageError);
    assert.throws(() => configure(settings), { code: "usage", message });
  }
  event("kept");
  assert.equal((await onlyRun(t.dir)).name, "kept");
});

test("a new folder takes the runs from then on", async (t) => {
  const other = freshFolder();
  event("before");
  configure({ dir: other });
  event("after");
  assert.deepEqual([(await onlyRun(t.dir)).name, (await onlyRun(other)).name], ["before", "after"]);
});

test("with no setting, the store is at the project's root and ignores itself in git", async (t) => {
  const result = await script(t, `event("here");`, {
    env: { WAKELINE_DIR: undefined },
    files: { ".git": "" },
  });
  quietly(result);
  assert.equal((await onlyRun(join(result.cwd, ".wakeline"))).name, "here");
  assert.equal(readFileSync(join(result.cwd, ".wakeline", ".gitignore"), "utf8"), "*\n");
});

test("WAKELINE_DISABLED records nothing, and the program works", async (t) => {
  const source = `
    const call = tool("call", async () => (await wrapFetch(async () => new Response("ok"))("http://127.0.0.1/")).text());
    console.log(await run("job", () => (annotate({ tags: ["a"] }), event("a"), call())), await flush());`;
  assert.equal(quietly(await script(t, source, { env: { WAKELINE_DISABLED: "1" } })), "ok true\n");
  assert.equal(existsSync(t.dir), false);
});

test("configure wins over a variable, and can stop and resume recording", async (t) => {
  const source = `
    configure({ disabled: false });
    event("one");
    configure({ disabled: true });
    event("two");
    configure({ disabled: false });
    event("three");`;
  quietly(await script(t, source, { env: { WAKELINE_DISABLED: "1" } }));
  assert.deepEqual(
    (await allRuns()).map(({ name }) => name),
    ["one", "three"],
  );
});

test("a bad variable is one warning, and recording goes on", async (t) => {
  const { code, stderr } = await script(t, `event("a"); event("b");`, {
    env: { WAKELINE_ON_FULL: "panic" },
  });
  assert.equal(code, 0);
  assert.match(stderr, /^wakeline: WAKELINE_ON_FULL must be .*\n$/);
  assert.equal((await allRuns()).length, 2);
});

test("WAKELINE_KEY seals the store, and only that key opens it", async (t) => {
  const source = `run("plain-name", { user: "plain-user" }, () => event("a", { input: "plain-text" }));`;
  quietly(await script(t, source, { env: { WAKELINE_KEY: "open sesame" } }));
  assert.equal(bytesOnDisk(t.dir).includes("plain-"), false);
  assert.equal((await new Store(t.dir, { key: "open sesame" }).get()).steps[0].input, "plain-text");
  await assert.rejects(new Store(t.dir).get(), { name: "StoreKeyError", code: "key_required" });
  await assert.rejects(
    new Store(t.dir, { key: "wrong" }).runs(),
    (error) =>
      error instanceof StoreKeyError && error instanceof StoreError && error.code === "wrong_key",
  );
  configure({ key: "open sesame" });
  assert.equal((await onlyStep()).input, "plain-text");
});

test("after a flush, another process reads what was recorded", async (t) => {
  event("shared");
  assert.deepEqual(
    [await flush(), await flush(30), await flush({ timeout: Infinity })],
    [true, true, true],
  );
  assert.equal(
    quietly(await script(t, `console.log((await new Store().get()).name);`)),
    "shared\n",
  );
});

test("a small queue that blocks loses nothing", async () => {
  configure({ queueBytes: 100_000, onFull: "block" });
  run("flood", () => {
    for (let index = 0; index < 500; index++)
      event("big", { input: randomBytes(1000).toString("hex") });
  });
  const { complete, steps } = await onlyRun();
  assert.deepEqual([complete, steps.length], [true, 500]);
});
