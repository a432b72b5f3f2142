// What is JavaScript's own in expectations. The checks are in tests/expectations, for both languages.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

import { run, Store, tool, UsageError, WakelineError } from "wakeline";
import { expect, ExpectationFailed } from "wakeline/testing";

import { ASK, completion, json, provider } from "./provider.mjs";
import { freshFolder, onlyRun, test } from "./store.mjs";

delete process.env.CI;

function booking(args = { day: "Friday" }) {
  run("rebook", () => tool("book", () => ({ seat: "4-17" }))(args));
  return new Store().get();
}

test("the chain is synchronous, and throws at the first failure", async (t) => {
  const client = (await provider(t, json(completion("Hello")))).openai();
  await run("ask", () => client.chat.completions.create(ASK));
  const chain = expect(await onlyRun()).tools([]);
  assert.equal(chain.noErrors().tokensUnder(13), chain);
  assert.throws(
    () => chain.tokensUnder(12),
    (error) => error instanceof ExpectationFailed && error instanceof WakelineError,
  );
});

test("both module systems give the same names", () => {
  assert.equal(createRequire(import.meta.url)("wakeline/testing").expect, expect);
});

test("expected values are compared as they would be recorded", async () => {
  const args = { on: new Date(0), cars: new Set([2]), by: new Map([["a", 1n]]), odd: "\ud800" };
  expect(await booking({ ...args, n: NaN })).called("book", { exactArgs: { ...args, n: NaN } });
});

test("an undefined value does not drop out of a check", async () => {
  const chain = expect(await booking()).called("book", { times: undefined });
  assert.throws(() => chain.called("book", { args: { day: undefined } }), ExpectationFailed);
});

test("wrong usage is no pass", async () => {
  const chain = expect(await booking());
  const [summary] = await new Store().runs();
  for (const wrong of [
    () => expect("latest"),
    () => expect(new Store().get()),
    () => expect(summary),
    () => chain.called("book", 2),
    () => chain.called(undefined),
    () => chain.output("4-17"),
    () => chain.output({ satisfies: async () => false }),
    () => chain.tokensUnder(NaN),
    () => chain.durationUnder(5),
  ])
    assert.throws(wrong, UsageError, String(wrong));
  assert.throws(() => chain.output({ satisfies: (output) => output.price.nok }), TypeError);
});

test("a score is explained", async () => {
  const { score, passed, parts } = expect(await booking()).score({ keywords: ["seat", /price/] });
  assert.deepEqual([score, passed, parts[0].reason], [0.5, false, "has 1 of 2, and lacks /price/"]);
});

test("a snapshot file is written, compared and updated", async () => {
  const file = join(freshFolder(), "rebook.json");
  const chain = expect(await booking()).matchesSnapshot(pathToFileURL(file));
  assert.deepEqual(JSON.parse(readFileSync(file, "utf8")), chain.snapshot());
  const changed = expect(await booking({ day: "Monday" }));
  assert.throws(() => changed.matchesSnapshot(file), /steps\.0\.input\.day\n +- "Friday"/);
  const exclude = ["**.day"];
  changed.matchesSnapshot(file, { exclude, update: true });
  chain.matchesSnapshot(file, { exclude });
});
