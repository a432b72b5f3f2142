// Any value is recorded in a readable form, and the agent's own is left as it was.

import assert from "node:assert/strict";
import { Readable } from "node:stream";

import { Store, tool } from "wakeline";

import { collect } from "./provider.mjs";
import { loneSteps, onlyStep, test } from "./store.mjs";

/** The record of `value`, which must be the same as an input and as an output. */
async function recorded(value) {
  assert.equal(tool("echo", (given) => given)(value), value);
  const { steps, complete } = await new Store().get();
  assert.deepEqual(steps[0].output, steps[0].input);
  return { value: steps[0].input, complete };
}

test("a value is recorded as it was at the call, and at the return", async () => {
  const grow = tool("grow", (list) => (list.push("during"), list));
  for (const list of [["plain"], [new Set([1])]]) grow(list).push("after");
  assert.deepEqual(
    (await loneSteps()).map(({ input, output }) => [input, output]),
    [
      [["plain"], ["plain", "during"]],
      [[[1]], [[1], "during"]],
    ],
  );
});

test("a generator's input and items are recorded as they were", async () => {
  const list = ["before"];
  const generator = tool("grow", function* (given) {
    yield given;
    given.push("later");
    yield given;
  })(list);
  list[0] = "started";
  await collect(generator);
  const { input, output } = await onlyStep();
  assert.deepEqual([input, output], [["before"], [["started"], ["started", "later"]]]);
});

test("a generator's input that is no plain data is recorded as it was at the call", async () => {
  const input = { seen: new Set(["before"]) };
  const generator = tool("late", function* () {})(input);
  input.seen.add("after");
  generator.next();
  assert.deepEqual((await onlyStep()).input, { seen: ["before"] });
});

class Order {
  id = 7;
  _cache = "private";
}
const throws = () => assert.fail("not to be read");
const cycle = { name: "a" };
cycle.self = cycle;
const shared = { when: new Date(0) };
const revoked = Proxy.revocable({}, {});
revoked.revoke();

const FORMS = {
  "a cycle": [cycle, { name: "a", self: "[cycle]" }],
  "a reference used twice": [[shared, shared], Array(2).fill({ when: "1970-01-01T00:00:00.000Z" })],
  "NaN and the infinities": [
    [NaN, Infinity, -Infinity, 1.5, 1e300],
    ["NaN", "Infinity", "-Infinity", 1.5, 1e300],
  ],
  "a BigInt": [
    [7n, 2n ** 70n],
    [7, "1180591620717411303424"],
  ],
  "a Map with any keys": [
    new Map([
      ["a", [1]],
      [2, "b"],
      [[1, 2], "c"],
    ]),
    { a: [1], 2: "b", "[1,2]": "c" },
  ],
  "a lone surrogate in plain data": [{ "k\ud800": "a\udc00b" }, { "k\ufffd": "a\ufffdb" }],
  "a lone surrogate among other values": [new Set(["a\ud800b"]), ["a\ufffdb"]],
  NUL: [
    ["a\0b", new Set(["a\0b"])],
    ["a\0b", ["a\0b"]],
  ],
  "Chinese text and emoji": ["你好🙂".repeat(1000), "你好🙂".repeat(1000)],
  bytes: [
    [Buffer.from("text"), Uint8Array.of(255, 0).buffer, new Uint8Array()],
    ["text", "base64:/wA=", ""],
  ],
  "a typed array": [
    [Float32Array.of(0.5), new Float64Array(20_000)],
    [[0.5], "<Float64Array (20000)>"],
  ],
  "undefined and holes": [
    { gone: undefined, list: Object.assign(Array(2), [undefined]) },
    { list: [null, null] },
  ],
  "an instance": [new Order(), { id: 7 }],
  "an object with no prototype": [Object.assign(Object.create(null), { a: 1n }), { a: 1 }],
  "a key named __proto__": [JSON.parse('{"__proto__":1}'), JSON.parse('{"__proto__":1}')],
  "an invalid date, a pattern and a URL": [
    [new Date(NaN), /a/g, new URL("http://127.0.0.1/a")],
    ["Invalid Date", "/a/g", "http://127.0.0.1/a"],
  ],
  "an Error": [new RangeError("far"), { type: "RangeError", message: "far" }],
  "a function and a symbol": [
    [throws, Symbol("s")],
    ["<function throws>", "<Symbol(s)>"],
  ],
  "a toJSON": [{ toJSON: () => ({ short: true }) }, { short: true }],
  "a toJSON that throws": [{ a: 1, toJSON: throws }, { a: 1 }],
  "a getter that throws": [
    Object.defineProperty({ a: 1 }, "b", { get: throws, enumerable: true }),
    { a: 1, b: "<unrecordable>" },
  ],
  "a proxy that throws": [
    [revoked.proxy, new Proxy({}, { ownKeys: throws })],
    Array(2).fill("<unrecordable>"),
  ],
};

for (const [name, [value, form]] of Object.entries(FORMS)) {
  test(`${name} is recorded in a readable form`, async () => {
    assert.deepEqual(await recorded(value), { value: form, complete: true });
  });
}

test("10,000 levels of nesting are cut", async () => {
  let deep = [];
  for (let level = 0; level < 10_000; level++) deep = [deep];
  const { value, complete } = await recorded(deep);
  assert.deepEqual([value.flat(Infinity), complete], [["[cut: too deep]"], false]);
});

test("shared references that multiply are cut", async () => {
  let wide = [1];
  for (let level = 0; level < 60; level++) wide = [wide, wide];
  const { value, complete } = await recorded(wide);
  assert.deepEqual([value.at(-1), complete], ["[cut: too large]", false]);
});

test("a container that its members point back at is read once", async (t) => {
  const index = new Map();
  const read = t.mock.method(index, Symbol.iterator);
  for (let id = 0; id < 100; id++) index.set(id, { index });
  tool("graph", () => {})(index);
  assert.equal(read.mock.callCount(), 1);
  assert.deepEqual((await onlyStep()).input[99], { index: "[cycle]" });
});

test("text that is too long is cut between characters", async () => {
  tool("long", () => {})(`a${"🙂".repeat(9 << 20)}`);
  const { input } = await onlyStep();
  assert.ok(input.isWellFormed() && !input.includes("\ufffd"));
  assert.ok(input.endsWith("🙂[cut: too large]"));
});

test("iterators and streams are not consumed", async () => {
  const generate = function* () {
    yield 1;
  };
  const sources = [generate(), [1].values(), Readable.from([1]), ReadableStream.from([1])];
  const response = new Response("body");
  const { value } = await recorded([...sources, response, Promise.resolve()]);
  assert.deepEqual(value, [
    "<Generator>",
    "<Array Iterator>",
    "<Readable>",
    "<ReadableStream>",
    "<Response>",
    "<Promise>",
  ]);
  for (const source of sources) assert.deepEqual(await collect(source), [1]);
  assert.equal(await response.text(), "body");
});
