// `Store`: finding runs, and saying why it cannot.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { event, run, RunLookupError, Store, StoreError, UsageError, WakelineError } from "wakeline";

import { quietly, script } from "./script.mjs";
import { assertHas, freshFolder, test } from "./store.mjs";

function refuses(promise, Class, code, message) {
  return assert.rejects(promise, (error) => {
    assert.ok(error instanceof Class && error instanceof WakelineError, error);
    assertHas(error, { name: Class.name, code });
    assert.match(error.message, message);
    return true;
  });
}

test("runs are listed newest first, by any filter", async () => {
  run("a", { session: "s1", user: "u1", tags: ["x"] }, () => {});
  run("b", { session: "s1", requestId: "r2" }, () =>
    event("m", { kind: "llm", input: { model: "tiny", prompt: "Hi" } }),
  );
  assert.throws(() => run("c", { tags: ["x"] }, () => assert.fail("no")));
  for (const [filter, expected] of [
    [undefined, "cba"],
    [{ limit: 2, user: undefined }, "cb"],
    [{ status: "error" }, "c"],
    [{ name: "b" }, "b"],
    [{ tag: "x" }, "ca"],
    [{ tag: "x", status: "ok" }, "a"],
    [{ session: "s1" }, "ba"],
    [{ user: "u1" }, "a"],
    [{ requestId: "r2" }, "b"],
    [{ model: "tiny" }, "b"],
    [{ since: "1h" }, "cba"],
    [{ until: "1h" }, ""],
    [{ since: new Date(Date.now() + 3_600_000) }, ""],
  ]) {
    const runs = await new Store().runs(filter);
    assert.equal(runs.map(({ name }) => name).join(""), expected, JSON.stringify(filter));
    assert.ok(runs.every((summary) => !("steps" in summary)));
  }
});

test("a run is found by its id, a prefix, or as the latest", async () => {
  const [first, second] = ["first", "second"].map((name) => run(name, ({ id }) => id));
  const store = new Store();
  for (const [name, id] of [
    [first, first],
    [first.slice(0, 12), first],
    ["latest", second],
    [undefined, second],
  ])
    assert.equal((await store.get(name)).id, id);
});

test("an unknown run and an ambiguous prefix are told apart", async () => {
  // Seventeen ids cannot all start with different digits.
  const starts = Array.from({ length: 17 }, () => run("one", ({ id }) => id[0]));
  const shared = starts.find((digit, index) => starts.indexOf(digit) !== index);
  await refuses(new Store().get(shared), RunLookupError, "ambiguous_run", /ambiguous/);
  await refuses(new Store().get("nothing"), RunLookupError, "unknown_run", /"nothing"/);
});

test("a bad filter or name is a UsageError", async () => {
  event("one");
  const store = new Store();
  await refuses(store.runs({ colour: "red" }), UsageError, "usage", /unknown filter "colour"/);
  await refuses(store.runs({ status: "fine" }), UsageError, "usage", /fine/);
  await refuses(store.runs({ since: "lately" }), UsageError, "usage", /lately/);
  await refuses(store.runs({ since: new Date(NaN) }), UsageError, "usage", /Invalid Date/);
  await refuses(store.runs({ limit: -1 }), UsageError, "usage", /limit/);
  await refuses(store.get(7), UsageError, "usage", /7/);
});

test("a folder that is no store is refused and left as it was", async () => {
  const folder = freshFolder();
  await refuses(
    new Store(join(folder, "missing")).runs(),
    StoreError,
    "not_a_store",
    /no such folder/,
  );
  await refuses(new Store(folder).get(), StoreError, "not_a_store", /not a wakeline store/);
  assert.deepEqual(readdirSync(folder), []);
});

test("a store of a newer format is refused and left as it was", async (t) => {
  quietly(await script(t, `event("one");`));
  const file = join(t.dir, "wakeline.db");
  const bytes = readFileSync(file);
  // SQLite's header has `user_version` here.
  bytes.writeUInt32BE(999, 60);
  writeFileSync(file, bytes);
  await refuses(new Store().runs(), StoreError, "newer_format", /Upgrade wakeline/);
  assert.deepEqual(readFileSync(file), bytes);
});

test("our names are in camel case, toDict has the JSON's, and users' own are never renamed", async () => {
  const own = { snake_case: 1, camelCase: 2, usage: { input_tokens: 3 } };
  run("names", { requestId: "r1", metadata: own, input: own }, () =>
    event("m", { kind: "llm", input: own, output: own }),
  );
  const recorded = await new Store().get();
  const dict = recorded.toDict();
  assert.deepEqual(
    [recorded.requestId, recorded.usage.inputTokens, recorded.steps[0].llm.usage.inputTokens],
    ["r1", 3, 3],
  );
  assert.deepEqual(
    [dict.request_id, dict.usage.input_tokens, dict.steps[0].llm.usage.input_tokens],
    ["r1", 3, 3],
  );
  for (const { metadata, input, steps } of [recorded, dict])
    assert.deepEqual([metadata, input, steps[0].input, steps[0].output], Array(4).fill(own));
  assert.deepEqual(JSON.parse(JSON.stringify(recorded)), dict);
  const [summary] = await new Store().runs();
  assert.deepEqual({ ...summary.toDict(), steps: dict.steps }, dict);
});
