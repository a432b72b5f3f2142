// `run`, `step`, `tool`, `event` and `annotate`, and what they keep.

import assert from "node:assert/strict";

import { annotate, event, run, step, tool, UsageError } from "wakeline";

import { allRuns, assertHas, loneSteps, onlyRun, onlyStep, paths, test } from "./store.mjs";

test("a run keeps its options, its result and its tree of steps", async () => {
  const search = tool("search", async ({ query }) => ({ hits: [query] }));
  const options = {
    session: "s1",
    user: "u1",
    requestId: "r1",
    tags: ["beta"],
    metadata: { planName: "pro" },
    input: "Hi",
  };
  let id;
  const result = await run("support", options, async (handle) => {
    id = handle.id;
    await step.run("plan", { kind: "agent", input: "goal" }, () => search({ query: "x" }));
    return "done";
  });
  assert.equal(result, "done");
  const recorded = await onlyRun();
  assertHas(recorded, {
    ...options,
    id,
    name: "support",
    status: "ok",
    output: "done",
    complete: true,
  });
  const common = { status: "ok", source: "live", output: { hits: ["x"] }, error: null };
  assertHas(recorded.steps[0], {
    ...common,
    index: 0,
    parent: null,
    kind: "agent",
    name: "plan",
    input: "goal",
  });
  assertHas(recorded.steps[1], {
    ...common,
    index: 1,
    parent: 0,
    kind: "tool",
    name: "search",
    input: { query: "x" },
  });
});

test("the input is the one argument, or the array of several", async () => {
  const any = step("any", () => {});
  any();
  any("one");
  any("one", 2);
  assert.deepEqual(
    (await loneSteps()).map(({ kind, input }) => [kind, input]),
    [
      ["step", {}],
      ["step", "one"],
      ["step", ["one", 2]],
    ],
  );
});

test("options may come before or after the function", async () => {
  tool("before", { tags: ["a"] }, () => {})();
  tool("after", () => {}, { tags: ["a"] })();
  assert.deepEqual(
    (await loneSteps()).map(({ tags }) => tags),
    [["a"], ["a"]],
  );
});

test("a run inside a run is an agent step", async () => {
  run("outer", (outer) =>
    run("inner", { session: "s2" }, (inner) => {
      assert.equal(inner.id, outer.id);
      event("deep");
    }),
  );
  const recorded = await onlyRun();
  assert.deepEqual(paths(recorded), ["inner", "inner/deep"]);
  assertHas(recorded.steps[0], { kind: "agent", metadata: { session: "s2" } });
});

test("a step outside any run gets a run of its own, which ends as it does", async () => {
  step.run("fine", () => event("child"));
  assert.throws(tool("broken", () => assert.fail("no")));
  const runs = await allRuns();
  assert.deepEqual(
    runs.map((each) => [each.name, each.status, paths(each)]),
    [
      ["fine", "ok", ["fine", "fine/child"]],
      ["broken", "error", ["broken"]],
    ],
  );
});

test("an event is a step with an input and an output", async () => {
  const options = {
    kind: "memory",
    input: { read: "locale" },
    output: "nb-NO",
    tags: ["a"],
    metadata: { b: 1 },
  };
  event("profile", options);
  event("plain");
  const [profile, plain] = await loneSteps();
  assertHas(profile, { ...options, status: "ok" });
  assertHas(plain, { kind: "event", input: null, output: null });
});

test("annotate adds to the current step or run, and a handle to its own", async () => {
  annotate({ tags: ["nowhere"] });
  await run("notes", { tags: ["first"] }, async (handle) => {
    annotate({ tags: ["vip"], metadata: { a: 1 } });
    await step.run("inner", async (own) => {
      await null;
      annotate({ metadata: { b: 2 }, error: new RangeError("handled") });
      own.annotate({ tags: ["own"] });
      handle.annotate({ metadata: { c: 3 } });
    });
  });
  const recorded = await onlyRun();
  assertHas(recorded, { status: "ok", tags: ["first", "vip"], metadata: { a: 1, c: 3 } });
  assertHas(recorded.steps[0], { status: "ok", tags: ["own"], metadata: { b: 2 } });
  assertHas(recorded.steps[0].error, { type: "RangeError", message: "handled" });
});

test("redact masks the named values in the record only", async () => {
  const order = { pin: "918273", item: "tea" };
  assert.equal(tool("pay", { redact: ["pin"] }, (given) => given)(order), order);
  tool("pay", (given) => given)(order);
  const [masked, open] = await loneSteps();
  assert.doesNotMatch(JSON.stringify(masked), /"918273"/);
  assert.deepEqual([masked.input.item, masked.masked], ["tea", ["/input/pin", "/output/pin"]]);
  assert.deepEqual(open.input, { pin: "918273", item: "tea" });
});

test("captureInput and captureOutput leave values out", async () => {
  assert.equal(tool("a", { captureInput: false }, () => "out")("in"), "out");
  assert.equal(await tool("a", { captureOutput: false }, async () => "out")("in"), "out");
  step.run("a", { input: "in", captureInput: false, captureOutput: false }, () => "out");
  const generate = tool("a", { captureOutput: false }, function* () {
    yield "out";
  });
  assert.deepEqual([...generate("in")], ["out"]);
  assert.deepEqual(
    (await loneSteps()).map(({ input, output }) => [input, output]),
    [
      [null, "out"],
      ["in", null],
      [null, null],
      ["in", null],
    ],
  );
});

test("a value that is not captured is not looked into", async (t) => {
  const get = t.mock.fn();
  const value = Object.defineProperty({}, "secret", { get, enumerable: true });
  const hidden = { captureInput: false, captureOutput: false };
  tool("a", hidden, (given) => given)(value);
  step.run("a", { ...hidden, input: value }, () => value);
  assert.equal(get.mock.callCount(), 0);
});

test("wrong usage is a UsageError that says what to give", () => {
  for (const wrong of [() => tool(() => {}), () => run("name"), () => step.run("name", {})])
    assert.throws(
      wrong,
      (error) => error instanceof UsageError && /a name and then a function/.test(error.message),
    );
  assert.throws(() => step("name", { kind: "wizard" }, () => {}), {
    name: "UsageError",
    message: /wizard/,
  });
});

const MESSAGES = [{ role: "user", content: "Hi" }];
const NORMAL = [{ role: "user", parts: [{ type: "text", content: "Hi" }] }];

for (const [name, args] of Object.entries({
  "a prompt": ["Hi"],
  messages: [MESSAGES],
  "a request": [{ messages: MESSAGES }],
  "a prompt and options": ["Hi", { temperature: 0 }],
})) {
  test(`a model with no HTTP may take ${name}`, async () => {
    step("local", { kind: "llm" }, () => "Hello")(...args);
    assertHas((await onlyStep()).llm, { messages: NORMAL, text: "Hello", costUsd: null });
  });
}

test("a model with no HTTP may give tool calls and usage in camel case", async () => {
  const toolCalls = [{ id: "1", name: "search", arguments: { queryText: "x" } }];
  const reply = {
    text: "Hello",
    toolCalls,
    finishReason: "stop",
    usage: { inputTokens: 10, outputTokens: 2 },
  };
  await step.run(
    "local",
    { kind: "llm", input: { model: "gpt-4o", messages: MESSAGES } },
    async () => reply,
  );
  const { llm } = await onlyStep();
  assertHas(llm, { model: "gpt-4o", text: "Hello", toolCalls, finishReason: "stop" });
  assertHas(llm.usage, reply.usage);
  assert.ok(llm.costUsd > 0);
});

test("a model call may be an event with a provider's own bodies", async () => {
  const output = { choices: [{ message: { content: "Hello" } }], usage: { prompt_tokens: 10 } };
  event("local", { kind: "llm", input: { model: "tiny", messages: MESSAGES }, output });
  const { llm } = await onlyStep();
  assert.deepEqual([llm.model, llm.text, llm.usage.inputTokens], ["tiny", "Hello", 10]);
});

test("a model that is a generator is a stream", async () => {
  const model = step("local", { kind: "llm" }, async function* () {
    yield "Hel";
    yield { text: "lo", usage: { outputTokens: 2 } };
  });
  for await (const piece of model("Hi")) assert.ok(piece);
  const { llm } = await onlyStep();
  assert.deepEqual([llm.stream, llm.text, llm.usage.outputTokens], [true, "Hello", 2]);
});

test("a model's usage is kept when its output is not, and counted once when nested", async () => {
  const inner = step("inner", { kind: "llm", captureOutput: false }, () => ({
    text: "Hello",
    usage: { inputTokens: 10 },
  }));
  step("outer", { kind: "llm" }, inner)("Hi");
  const { usage, steps } = await onlyRun();
  assert.deepEqual([usage.inputTokens, steps[1].output, steps[1].llm.text], [10, null, ""]);
});
