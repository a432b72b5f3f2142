// Y9: a replay gives back what a tool gave, in the same type and manner, or says why it cannot.

import assert from "node:assert/strict";

import { tool } from "wakeline";
import { record, RecordedError, register, replay } from "wakeline/testing";

import { collect } from "../../node/provider.mjs";
import { test } from "../../node/store.mjs";
import { assertMiss, freshPath } from "./agent.mjs";

/** What `use` makes of `fn` as a tool in a replay. */
async function replayed(fn, use = (call) => call()) {
  const path = freshPath();
  const work = async () => [await use(tool("make", fn))];
  await record(path, work);
  const again = await replay(path, { strict: true }, work);
  assert.equal(again.steps[0].source, "replay");
  return again.result[0];
}

async function thrown(call) {
  try {
    await call();
  } catch (error) {
    return error;
  }
  assert.fail("it did not throw");
}

test("built-in types come back", async () => {
  const value = {
    when: new Date(1e12),
    map: new Map([["a", new Set([new Date(0), 2n])]]),
    byNumber: new Map([
      [1, "one"],
      [2.5, "more"],
    ]),
    bytes: [
      Buffer.from("text"),
      Buffer.from([0, 255]),
      new Uint8Array([1, 2]),
      new Uint8Array([3]).buffer,
    ],
    arrays: [new Float32Array([1.5, NaN]), new BigInt64Array([1n])],
    big: [1n, 2n ** 53n + 1n, -(10n ** 30n)],
    floats: [NaN, Infinity, -Infinity, 0.1],
    others: [/a\/b/gi, new URL("https://example.com/a?b=c"), new RangeError("inside")],
    ["__proto__"]: new Date(1),
  };
  assert.deepEqual(await replayed(async () => value), value);
  for (const root of [undefined, null, 0, "", false, new Date(5), 7n]) {
    assert.deepEqual(await replayed(async () => root), root);
    assert.deepEqual(await replayed(() => root), root);
    assert.deepEqual(await replayed(() => Promise.resolve(root)), root);
  }
});

test("a class comes back once it is registered, and until then the miss says so", async () => {
  class Ticket {
    constructor(day) {
      this.day = day;
    }
  }
  class Money {
    #cents;
    constructor(cents) {
      this.#cents = cents;
    }
    toJSON() {
      return this.#cents;
    }
  }
  const make = () => ({ tickets: [new Ticket(new Date(0))] });
  await assertMiss(
    replayed(make, (call) => (async () => call())().catch(() => {})),
    /tool make at tickets\.0[^]*register\(Ticket\)/,
  );
  register(Ticket);
  assert.deepEqual(await replayed(make), make());

  register(Money);
  await assertMiss(
    replayed(() => new Money(5)),
    /register\(Money, revive\)/,
  );
  register(Money, (cents) => new Money(cents));
  assert.equal((await replayed(() => new Money(5))).toJSON(), 5);
});

test("what was only summarised is a miss", async () => {
  await assertMiss(
    replayed(() => ({ body: new Blob(["a"]).stream() })),
    /at body.*ReadableStream/,
  );
  await assertMiss(
    replayed(() => new Map([[{}, 1]])),
    /a Map whose keys/,
  );
});

test("errors come back as built-in or registered classes, or else under their name", async () => {
  class Declined extends Error {
    name = "Declined";
  }
  const failing = (error) => replayed(async () => Promise.reject(error), thrown);
  assert.deepEqual(await failing(new TypeError("no")), new TypeError("no"));
  const unknown = await failing(new Declined("no"));
  assert.deepEqual([unknown instanceof RecordedError, String(unknown)], [true, "Declined: no"]);
  register(Declined);
  assert.deepEqual(await failing(new Declined("no")), new Declined("no"));
});

test("a function stays synchronous, or gives a promise, as it did", async () => {
  const manner = (call) => {
    try {
      return (
        call()?.then?.(
          () => "resolves",
          () => "rejects",
        ) ?? "returns"
      );
    } catch {
      return "throws";
    }
  };
  assert.equal(await replayed(() => 1, manner), "returns");
  assert.equal(await replayed(() => JSON.parse("{"), manner), "throws");
  assert.equal(await replayed(async () => 1, manner), "resolves");
  assert.equal(await replayed(() => Promise.resolve(1), manner), "resolves");
  assert.equal(await replayed(() => Promise.reject(new Error("no")), manner), "rejects");
});

test("generators yield, return and throw as they did, without running", async () => {
  let runs = 0;
  function* both() {
    runs += 1;
    yield new Date(0);
    yield 2;
    return "end";
  }
  const steps = (generator) => [generator.next(), generator.next(), generator.next()];
  const expected = steps(both());
  runs = 0;
  assert.deepEqual(await replayed(both, (call) => steps(call())), expected);
  assert.deepEqual(
    await replayed(
      () => both(),
      (call) => steps(call()),
    ),
    expected,
  );
  const later = async function* () {
    return yield* both();
  };
  assert.deepEqual(await replayed(later, (call) => Promise.all(steps(call()))), expected);
  assert.deepEqual(
    await replayed(
      () => later(),
      (call) => collect(call()),
    ),
    [new Date(0), 2],
  );
  assert.equal(runs, 4);

  assert.deepEqual(
    await replayed(
      () => (function* () {})(),
      (call) => [...call()],
    ),
    [],
  );
  const broken = async function* () {
    yield 1;
    throw new RangeError("no more");
  };
  const read = async (generator) => [await generator.next(), await thrown(() => generator.next())];
  assert.deepEqual(await replayed(broken, (call) => read(call())), [
    { value: 1, done: false },
    new RangeError("no more"),
  ]);
});
