// LangGraph's graphs, nodes, store and interrupts.

import assert from "node:assert/strict";

import { test } from "../../node/store.mjs";
import { model } from "./model.mjs";
import { assertReplays, assertTree, example, program, values } from "./program.mjs";

const PRELUDE = `
  import assert from "node:assert";
  import { Annotation, Command, entrypoint, InMemoryStore, interrupt, MemorySaver, Send, START, StateGraph, task } from "@langchain/langgraph";
  const State = Annotation.Root({ n: Annotation({ reducer: (a, b) => a + b, default: () => 0 }) });
  const single = (name, work, options, node) =>
    new StateGraph(State).addNode("work", work, node).addEdge(START, "work").compile({ name, ...options });
  const thread = { configurable: { thread_id: "1" } };
`;

test("the LangGraph example gives its whole tree, and replays offline", async (t) => {
  const { env, assertCounted } = await model(t, "Ski.");
  const run = await example(t, "langgraph.mjs", env);
  assert.equal(run.printed, "Ski.\nreview\nbook\n");
  assertTree(
    run,
    `
    agent trip paused
      step recall
        memory store.get
      step research
        agent planner
          step draft
            llm gpt-4o
      step review paused
    agent trip
      step review
      step book
        memory store.put`,
  );
  const [city, plan, seat] = ["Oslo", "Ski.", "window"];
  const place = { namespace: ["users", "ada"], key: "seat" };
  assert.deepEqual(values(run, "recall"), [[{ city }, { seat }]]);
  assert.deepEqual(values(run, "planner"), [[{ city }, { city, plan }]]);
  assert.deepEqual(values(run, "draft"), [[{ city }, { plan }]]);
  assert.deepEqual(values(run, "review")[1], [{ city, seat, plan }, { approved: true }]);
  assert.deepEqual(values(run, "store.get"), [[place, null]]);
  assert.deepEqual(values(run, "store.put"), [[{ ...place, value: { seat } }, null]]);
  const [[first], [resume, last]] = values(run, "trip");
  assert.deepEqual(
    [first, resume.resume, last],
    [{ city }, true, { city, seat, plan, approved: true }],
  );
  const edge = (source, target, conditional = false) => ({ source, target, conditional });
  assert.deepEqual(run.steps[0].metadata.graph, {
    nodes: ["__start__", "recall", "research", "review", "book", "__end__"],
    edges: [
      edge("__start__", "recall"),
      edge("__start__", "research"),
      edge("book", "__end__"),
      edge("recall", "review"),
      edge("research", "review"),
      edge("review", "__end__", true),
      edge("review", "book", true),
    ],
  });
  await assertReplays(t, "langgraph.mjs", run, env);
  assertCounted(run);
});

test("a paused graph and node hold the interrupt as their output", async (t) => {
  const run = await program(
    t,
    `${PRELUDE}
    await single("ask", () => interrupt("Sure?"), { checkpointer: new MemorySaver() }).invoke({ n: 1 }, thread);`,
  );
  assert.deepEqual(
    run.steps.map(({ output }) => output),
    [{ n: 1, __interrupt__: ["Sure?"] }, { __interrupt__: ["Sure?"] }],
  );
});

test("each way for a graph to stop has its status", async (t) => {
  const run = await program(
    t,
    `${PRELUDE}
    const checkpointer = new MemorySaver();
    await single("before", () => ({}), { checkpointer, interruptBefore: ["work"] }).invoke({ n: 1 }, thread);
    await single("outer", single("inner", () => interrupt("Sure?")), { checkpointer: new MemorySaver() }).invoke({ n: 1 }, thread);

    const broken = new Error("broken");
    const retryPolicy = { maxAttempts: 2, initialInterval: 1, jitter: false, logWarning: false };
    await assert.rejects(single("failing", () => { throw broken; }, {}, { retryPolicy }).invoke({ n: 1 }), (error) => error === broken);

    const stop = new AbortController();
    await assert.rejects(single("aborted", () => { stop.abort(); return {}; }).invoke({ n: 1 }, { signal: stop.signal }));

    await new StateGraph(State)
      .addNode("child", single("jumper", () => new Command({ graph: Command.PARENT, goto: "target" })), { ends: ["target"] })
      .addNode("target", () => ({}))
      .addEdge(START, "child")
      .compile({ name: "parent" })
      .invoke({ n: 1 });`,
  );
  assertTree(
    run,
    `
    agent before paused
    agent outer paused
      step work paused
        agent inner paused
          step work paused
    agent failing error
      step work error
      step work error
    agent aborted cancelled
      step work
    agent parent
      step child
        agent jumper
          step work
      step target`,
  );
});

test("fan-out, event streams, tasks and a store used directly are recorded", async (t) => {
  const run = await program(
    t,
    `${PRELUDE}
    import { event } from "wakeline";
    const fan = new StateGraph(State)
      .addNode("double", ({ n }) => ({ n: 2 * n }))
      .addConditionalEdges(START, () => [new Send("double", { n: 1 }), new Send("double", { n: 2 })])
      .compile({ name: "fan" });
    for await (const { event: name } of fan.streamEvents({ n: 0 }, { version: "v2" }))
      if (name === "on_chain_start" && !globalThis.seen) event((globalThis.seen = "reader"));

    const store = new InMemoryStore();
    const remember = task("remember", async (n) => {
      await store.put(["notes"], "n", { n });
      return (await store.search(["notes"], { limit: 1 })).length;
    });
    assert.equal(await entrypoint("flow", (n) => remember(n)).invoke(7), 1);`,
  );
  assert.equal(run.steps.find(({ name }) => name === "reader").parent, null);
  assertTree(
    { steps: run.steps.filter(({ name }) => name !== "reader") },
    `
    agent fan
      step double
      step double
    agent flow
      step flow
        step remember
          memory store.put
          memory store.search`,
  );
  assert.deepEqual(values(run, "fan"), [[{ n: 0 }, { n: 6 }]]);
  assert.deepEqual(values(run, "double"), [
    [{ n: 1 }, { n: 2 }],
    [{ n: 2 }, { n: 4 }],
  ]);
  assert.deepEqual(values(run, "remember"), [[7, 1]]);
  const namespace = ["notes"];
  assert.deepEqual(values(run, "store.search"), [
    [{ namespace, limit: 1 }, [{ namespace, key: "n", value: { n: 7 } }]],
  ]);
});

test("a health node sends the agent back with feedback", async (t) => {
  const run = await program(
    t,
    `${PRELUDE}
    import { healthNode, step, tool } from "wakeline";
    const model = step("model", { kind: "llm" }, () => "Your book is renewed.");
    const Log = Annotation.Root({ log: Annotation({ reducer: (a, b) => a.concat(b), default: () => [] }) });
    function agent({ log }) {
      const result = tool("renew", () => (log.length ? { due: "May" } : { error: "the service is down" }))();
      model([{ role: "user", content: "Renew it." }, { role: "tool", content: JSON.stringify(result) }]);
    }
    const { log } = await new StateGraph(Log)
      .addNode("agent", agent)
      .addNode("health", healthNode(Command, { retry: "agent", key: "log" }), { ends: ["agent", "__end__"] })
      .addEdge(START, "agent").addEdge("agent", "health").compile().invoke({});
    assert.match(log[0].content, /renew failed/);`,
  );
  const nodes = run.steps.filter(({ kind }) => kind === "step").map(({ name }) => name);
  assert.deepEqual(nodes, ["agent", "health", "agent", "health"]);
});
