// A LangGraph graph with parallel branches, a subgraph, a store, and a pause for approval.

import {
  Annotation,
  Command,
  END,
  InMemoryStore,
  interrupt,
  MemorySaver,
  START,
  StateGraph,
} from "@langchain/langgraph";
import { ChatOpenAI } from "@langchain/openai";

const model = new ChatOpenAI({ model: "gpt-4o" });
const Trip = Annotation.Root({
  city: Annotation(),
  seat: Annotation(),
  plan: Annotation(),
  approved: Annotation(),
});

const planner = new StateGraph(Annotation.Root({ city: Annotation(), plan: Annotation() }))
  .addNode("draft", async ({ city }) => ({ plan: (await model.invoke(`A day in ${city}?`)).text }))
  .addEdge(START, "draft")
  .compile({ name: "planner" });

const graph = new StateGraph(Trip)
  .addNode("recall", async (_, { store }) => ({
    seat: (await store.get(["users", "ada"], "seat"))?.value.seat ?? "window",
  }))
  .addNode("research", planner)
  .addNode("review", ({ plan }) => ({ approved: interrupt({ plan }) }))
  .addNode("book", async ({ seat }, { store }) => {
    await store.put(["users", "ada"], "seat", { seat });
    return {};
  })
  .addEdge(START, "recall")
  .addEdge(START, "research")
  .addEdge(["recall", "research"], "review")
  .addConditionalEdges("review", ({ approved }) => (approved ? "book" : END), ["book", END])
  .compile({ name: "trip", checkpointer: new MemorySaver(), store: new InMemoryStore() });

const thread = { configurable: { thread_id: "1" } };
const { plan } = await graph.invoke({ city: "Oslo" }, thread);
console.log(plan);
for await (const update of await graph.stream(new Command({ resume: true }), thread))
  console.log(Object.keys(update).join());
