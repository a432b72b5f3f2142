// A wrapped function behaves as it did: plain, async, a generator, or one that returns a thenable.

import assert from "node:assert/strict";
import { promisify } from "node:util";
import { runInNewContext } from "node:vm";

import { event, run, step, tool } from "wakeline";

import { collect } from "./provider.mjs";
import { quietly, script } from "./script.mjs";
import { allRuns, assertHas, loneSteps, onlyRun, onlyStep, paths, test } from "./store.mjs";

test("a sync function stays sync, and a method keeps its this", async () => {
  class Counter {
    #count = 1;
    add(more) {
      return (this.#count += more);
    }
  }
  Counter.prototype.add = tool("add", Counter.prototype.add);
  assert.equal(
    run("count", () => step.run("inner", () => new Counter().add(2))),
    3,
  );
  assertHas((await onlyRun()).steps[1], { input: 2, output: 3 });
});

test("the name, length, kind and members of a function are kept", () => {
  const functions = [
    function plain(a, b) {
      return a + b;
    },
    async (a) => a,
    function* generator() {},
    async function* both() {},
    new Function("a", ""),
    Math.max.bind(null),
  ];
  for (const fn of functions) {
    fn.schema = { type: "object" };
    Object.defineProperty(fn, promisify.custom, { value: async () => {}, configurable: true });
    const { name, length, constructor, schema } = fn;
    const wrapped = tool("other", fn);
    assertHas(wrapped, { name, length, constructor, schema });
    assert.equal(wrapped[promisify.custom], fn[promisify.custom]);
  }
  const named = Object.defineProperty(() => {}, "name", { value: "search", enumerable: true });
  assert.equal(tool("other", Object.freeze(named)).name, "search");
});

const GENERATORS = {
  generator: function* () {
    try {
      return (yield this.first) + (yield "second");
    } catch (error) {
      if (error !== "soft") throw error;
      yield "caught";
    } finally {
      event("cleanup");
    }
  },
  "async generator": async function* () {
    return yield* GENERATORS.generator.call(this);
  },
};

for (const [name, fn] of Object.entries(GENERATORS)) {
  const start = () => ({ first: "first", talk: tool("talk", fn) }).talk("in");

  test(`values sent to a wrapped ${name} pass through, and its items are its output`, async () => {
    const generator = start();
    assert.equal(String(generator), String(fn()));
    assert.deepEqual(await generator.next(), { value: "first", done: false });
    await generator.next(1);
    assert.deepEqual(await generator.next(2), { value: 3, done: true });
    assert.deepEqual(await generator.next(), { value: undefined, done: true });
    assertHas((await onlyRun()).steps[0], {
      status: "ok",
      input: "in",
      output: ["first", "second"],
      metadata: { returned: 3 },
    });
  });

  test(`what is thrown into a wrapped ${name} passes through`, async () => {
    const [soft, hard, error] = [start(), start(), new Error("hard")];
    await soft.next();
    assert.equal((await soft.throw("soft")).value, "caught");
    await soft.next();
    await hard.next();
    await assert.rejects(
      async () => hard.throw(error),
      (thrown) => thrown === error,
    );
    const runs = await allRuns();
    assert.deepEqual(
      runs.map(({ steps }) => [steps[0].status, steps[0].output]),
      [
        ["ok", ["first", "caught"]],
        ["error", ["first"]],
      ],
    );
  });

  test(`closing a wrapped ${name} runs its cleanup and cancels the step`, async () => {
    const generator = start();
    await generator.next();
    assert.deepEqual(await generator.return(7), { value: 7, done: true });
    const recorded = await onlyRun();
    assert.deepEqual(paths(recorded), ["talk", "talk/cleanup"]);
    assertHas(recorded.steps[0], { status: "cancelled", output: ["first"] });
  });

  test(`a wrapped ${name} that never runs is no step`, async () => {
    run("idle", () => void start());
    assert.deepEqual((await onlyRun()).steps, []);
  });
}

test("a run may be a generator, and a generator may be wrapped twice", async () => {
  const count = step(
    "outer",
    tool("inner", async function* () {
      yield* [1, 2];
    }),
  );
  assert.deepEqual(await collect(run("stream", () => count())), [1, 2]);
  const recorded = await onlyRun();
  assert.deepEqual(paths(recorded), ["outer", "outer/inner"]);
  assert.deepEqual(
    [recorded, ...recorded.steps].map(({ output }) => output),
    Array(3).fill([1, 2]),
  );
});

class Query {
  runs = 0;
  where() {
    return this;
  }
  async exec() {
    event("query");
    return ++this.runs;
  }
  then(onValue, onError) {
    return Object.assign(this.exec().then(onValue, onError), { isOurs: true });
  }
}

test("a lazy thenable starts only when its caller asks, and once", async () => {
  const find = tool("find", () => new Query());
  await run("lazy", async () => {
    const query = find();
    await new Promise(setImmediate);
    assert.deepEqual(query, new Query());
    assert.equal(await query.where(), 1);
    assert.deepEqual(Object.getOwnPropertyNames(query), ["runs"]);
    assert.equal(await find().exec(), 1);
    const chained = find().then(() => event("after"));
    assert.equal(chained.isOurs, true);
    await chained;
  });
  const recorded = await onlyRun();
  assert.deepEqual(paths(recorded), [...Array(3).fill(["find", "find/query"]).flat(), "after"]);
  for (const index of [0, 2, 4]) assertHas(recorded.steps[index], { status: "ok", output: 1 });
});

test("promises of every make give their result and end their step", async () => {
  class Special extends Promise {}
  const makes = [
    Special.resolve(1),
    Object.assign(Promise.resolve(1), { abort() {} }),
    { then: (resolve) => void resolve(1) },
  ];
  for (const promise of makes) {
    const result = step.run("make", () => promise);
    assert.equal(result, promise);
    assert.equal(await result, 1);
  }
  assert.equal(await step.run("make", () => runInNewContext("Promise.resolve(1)")), 1);
  for (const recorded of await loneSteps()) assertHas(recorded, { status: "ok", output: 1 });
  assert.equal(await step.run("frozen", () => Object.freeze({ then: (resolve) => resolve(1) })), 1);
});

test("the very error reaches the caller, and is recorded with its stack", async () => {
  class PaymentError extends Error {}
  const error = new PaymentError("declined");
  const { stack } = error;
  const isSame = (thrown) => thrown === error;
  assert.throws(
    tool("sync", () => {
      throw error;
    }),
    isSame,
  );
  await assert.rejects(
    tool("async", async () => {
      throw error;
    }),
    isSame,
  );
  await assert.rejects(
    async () => step.run("thenable", () => ({ then: (_, reject) => reject(error) })),
    isSame,
  );
  assert.deepEqual([error.stack, Object.keys(error)], [stack, []]);
  const steps = await loneSteps();
  assert.deepEqual(
    steps.map(({ status, error }) => [status, error]),
    Array(3).fill(["error", { type: "PaymentError", message: "declined", stack }]),
  );
});

test("anything may be thrown", async () => {
  const cycle = {};
  cycle.self = cycle;
  const hostile = Object.defineProperty(new Error(), "message", { get: assert.fail });
  const values = ["text", undefined, null, { code: 7 }, Symbol("s"), cycle, hostile];
  for (const value of values) {
    const [thrown] = await step.run("odd", () => Promise.reject(value)).catch((error) => [error]);
    assert.equal(thrown, value);
  }
  assert.deepEqual(
    (await loneSteps()).map(({ error }) => error.message),
    ["text", "undefined", "null", '{"code":7}', "Symbol(s)", "<unprintable>", "<unprintable>"],
  );
});

test("an abort cancels the step", async () => {
  assert.throws(tool("stop", () => AbortSignal.abort().throwIfAborted()));
  assert.equal((await onlyStep()).status, "cancelled");
});

test("a rejection is reported as unhandled once if it is ignored, and otherwise never", async (t) => {
  const source = `
    import { runInNewContext } from "node:vm";
    process.on("unhandledRejection", (error) => console.log(error));
    class Special extends Promise {}
    const calls = {
      async: (why) => run("a", () => tool("b", async () => { throw why; })()),
      subclass: (why) => step.run("a", () => Special.reject(why)),
      realm: (why) => step.run("a", () => runInNewContext("Promise.reject(why)", { why })),
      generator: (why) => tool("a", async function* () { throw why; })().next(),
      fetch: (why) => wrapFetch(() => Promise.reject(why))("http://127.0.0.1/"),
      body: async (why) => {
        const body = new ReadableStream({ pull: (controller) => controller.error(why) });
        return (await wrapFetch(async () => new Response(body))("http://127.0.0.1/")).body.getReader().read();
      },
    };
    for (const [name, call] of Object.entries(calls)) {
      await call("handled " + name).catch(() => {});
      call(name);
    }
    await step.run("a", () => Object.assign(Promise.reject("handled own"), { abort() {} })).catch(() => {});`;
  const reported = quietly(await script(t, source))
    .trim()
    .split("\n");
  assert.deepEqual(reported.sort(), ["async", "body", "fetch", "generator", "realm", "subclass"]);
});
