// Every step is stored under its true parent.

import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";

import { event, run, step, tool } from "wakeline";

import { ASK, completion, delta, FINISH, json, latch, provider, stream } from "./provider.mjs";
import { allRuns, assertHas, onlyRun, paths, test } from "./store.mjs";

test("200 concurrent runs keep their own steps", async (t) => {
  const client = (await provider(t, json(completion("Hello")))).openai();
  const ask = tool("ask", async (user) => {
    await setImmediate();
    await client.chat.completions.create({ ...ASK, user });
  });
  const branch = (name, user) => step.run(name, () => ask(user + name));
  const users = Array.from({ length: 200 }, (_, index) => `u${index}`);
  await Promise.all(
    users.map((user) => run(user, () => Promise.all([branch("a", user), branch("b", user)]))),
  );
  const runs = await allRuns();
  assert.deepEqual(runs.map(({ name }) => name).sort(), users.sort());
  for (const recorded of runs) {
    const found = paths(recorded);
    assert.deepEqual(found.toSorted(), [
      "a",
      "a/ask",
      "a/ask/gpt-4o",
      "b",
      "b/ask",
      "b/ask/gpt-4o",
    ]);
    for (const name of "ab")
      assert.equal(
        recorded.steps[found.indexOf(`${name}/ask/gpt-4o`)].input.user,
        recorded.name + name,
      );
  }
});

const PRODUCERS = {
  generator: function* () {
    event("first");
    yield 1;
    event("second");
    yield 2;
  },
  "async generator": async function* () {
    await setImmediate();
    event("first");
    yield 1;
    await setImmediate();
    event("second");
    yield 2;
  },
};

for (const [name, fn] of Object.entries(PRODUCERS)) {
  const produce = step("produce", fn);

  test(`the steps of a ${name}'s consumer are not its children`, async () => {
    await run("loop", async () => {
      for await (const item of produce()) event(`use ${item}`);
    });
    assert.deepEqual(paths(await onlyRun()), [
      "produce",
      "produce/first",
      "use 1",
      "produce/second",
      "use 2",
    ]);
  });

  test(`a ${name} that another run finishes stays in its own`, async () => {
    const generator = await run("maker", async () => {
      const made = produce();
      await made.next();
      return { made };
    });
    await run("finisher", async () => {
      for await (const item of generator.made) event(`use ${item}`);
    });
    const [maker, finisher] = await allRuns();
    assert.deepEqual(
      [paths(maker), paths(finisher)],
      [["produce", "produce/first", "produce/second"], ["use 2"]],
    );
    assertHas(maker.steps[0], { status: "ok", output: [1, 2] });
  });
}

test("the steps of a stream's reader are not the model call's children", async (t) => {
  const client = (await provider(t, stream(delta("a"), FINISH))).openai();
  await run("read", async () => {
    const reply = await step.run("ask", async () =>
      client.chat.completions.create({ ...ASK, stream: true }),
    );
    for await (const chunk of reply) if (chunk.usage) event("use");
  });
  const recorded = await onlyRun();
  assert.deepEqual(paths(recorded), ["ask", "ask/gpt-4o", "use"]);
  assert.equal(recorded.usage.inputTokens, 10);
});

test("a step that outlives its parent and its run is stored under that parent", async () => {
  const go = latch();
  let late;
  run("short", () =>
    step.run("parent", () => {
      late = step.run("child", () => go).then(() => event("later"));
    }),
  );
  const early = await onlyRun();
  assert.deepEqual([early.status, early.steps[1].status], ["ok", "running"]);
  go.open("done");
  await late;
  const recorded = await onlyRun();
  assert.deepEqual(paths(recorded), ["parent", "parent/child", "parent/later"]);
  assertHas(recorded.steps[1], { status: "ok", output: "done" });
});

test("no run stays current after it has ended or thrown", async () => {
  await run("async", async () => {});
  assert.throws(() => run("thrown", assert.fail));
  event("alone");
  assert.deepEqual((await allRuns()).map(paths), [[], [], ["alone"]]);
});
