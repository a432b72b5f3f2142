// Replaying part of a run, and changing the rest.

import assert from "node:assert/strict";

import { step, tool } from "wakeline";
import { mock, record, repeat, replay } from "wakeline/testing";

import { assertHas, test } from "../../node/store.mjs";
import { assertMiss, freshPath, recordedAgent, sources, warnings } from "./agent.mjs";

test("from replays up to a step and goes live from it", async (t) => {
  const { agent, calls, server, path, original } = await recordedAgent(t);
  for (const from of ["tool:weather", 1]) {
    const fork = await replay(original.id, { from }, () => agent());
    assert.deepEqual(sources(fork), ["llm replay", "tool live", "llm live"]);
    assertHas(fork, { parent: original.id, served: 1, live: 2 });
  }
  await replay(path, { from: "llm@2" }, () => agent());
  assert.deepEqual([calls.length, server.requests.length], [2, 3]);
});

test("set replaces a result, and what follows goes live only if asked", async (t) => {
  const { agent, calls, server, path } = await recordedAgent(t);
  const set = { "tool:weather": { sky: "sun" } };
  await assertMiss(
    replay(path, { set }, () => agent()),
    /model call 2/,
  );
  assert.deepEqual(server.requests, []);
  assertHas(await replay(path, { set, from: 1 }, () => agent()), { result: 'It is {"sky":"sun"}' });
  assertHas(await replay(path, { set: { "llm@2": "Stay in." } }, () => agent()), {
    result: "Stay in.",
  });
  assert.deepEqual([calls, server.requests.length], [[], 1]);
});

test("edit changes a tool's arguments, a prompt or the model", async (t) => {
  const { agent, calls, server, path } = await recordedAgent(t);
  const fork = await replay(path, { from: 1, edit: { tool: { city: "Bergen" } } }, () => agent());
  assert.deepEqual(fork.steps[1].input, { city: "Bergen" });
  const edit = { "llm@1": { model: "gpt-4o-mini", messages: { 0: { content: "And in Tromsø" } } } };
  await replay(path, { from: 0, edit }, () => agent());
  assert.deepEqual(calls, ["Bergen", "Tromsø"]);
  const { body, headers } = server.requests[1];
  assert.deepEqual([JSON.parse(body).model, headers.authorization], ["gpt-4o-mini", "Bearer test"]);
});

test("edits are made on copies that keep their types", async () => {
  class Trip {
    legs = [{ to: "Oslo", on: new Date(0) }];
    seats = new Map([["Ada", 1]]);
  }
  const [trip, path] = [new Trip(), freshPath()];
  const plan = step("plan", (...args) => args);
  await record(path, () => plan(trip, 2));
  const edit = {
    "step:plan": { 0: { legs: { 0: { on: "2026-01-05" } }, seats: { Ada: 4 } }, 1: 3 },
  };
  const changed = Object.assign(new Trip(), {
    legs: [{ to: "Oslo", on: new Date("2026-01-05") }],
    seats: new Map([["Ada", 4]]),
  });
  assert.deepEqual((await replay(path, { edit }, () => plan(trip, 2))).result, [changed, 3]);
  assert.deepEqual(trip, new Trip());
});

test("a step that is run on the spot can be set, but has nothing to edit", async () => {
  const path = freshPath();
  const work = () => step.run("plan", { input: { n: 1 } }, async () => 1);
  await record(path, work);
  assertHas(await replay(path, { set: { 0: 2 } }, work), { result: 2 });
  await assertMiss(replay(path, { edit: { 0: { n: 2 } } }, work), /step plan takes no arguments/);
});

test("live runs the model against recorded tools, or the reverse", async (t) => {
  const { agent, path } = await recordedAgent(t);
  assert.deepEqual(sources(await replay(path, { live: "llm" }, () => agent())), [
    "llm live",
    "tool replay",
    "llm live",
  ]);
  assert.deepEqual(sources(await replay(path, { live: ["tool"] }, () => agent())), [
    "llm replay",
    "tool live",
    "llm replay",
  ]);
});

test("a masked value goes to a live step only with consent", async (t) => {
  const { agent, server, path } = await recordedAgent(t, () => ({
    password: "correct horse battery",
  }));
  await assertMiss(
    replay(path, { from: "llm@2" }, () => agent()),
    /masked/,
  );
  assert.deepEqual(server.requests, []);
  assertHas(await replay(path, { from: "llm@2", allowMasked: true }, () => agent()), { live: 1 });
});

test("a rule that meets no step is warned of", async (t) => {
  const { agent, path } = await recordedAgent(t);
  const warned = warnings(t);
  await replay(path, { set: { "tool:whether": 1 } }, () => agent());
  assert.match(warned(), /tool:whether met no such step/);
});

test("repeat counts outcomes, failures among them", async () => {
  let count = 0;
  const flaky = tool("flaky", () => {
    if (++count === 3) throw new RangeError("no");
    return "fine";
  });
  const path = freshPath();
  await record(path, () => flaky());
  assert.deepEqual(Object.entries(await repeat(4, "latest", { live: "tool" }, () => flaky())), [
    ['ok: [flaky] "fine"', 3],
    ["error: [flaky] RangeError", 1],
  ]);
  const inner = await mock({ tools: { flaky: "mocked" } }, () => repeat(2, path, () => flaky()));
  assert.deepEqual(inner.result, { 'ok: [flaky] "mocked"': 2 });
});
