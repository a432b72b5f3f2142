/** LangGraph: a graph as an `agent` step, and each of its nodes and tasks as a `step`. */

import {
  type AnyFunction,
  type Class,
  intercept,
  observe,
  patch,
  type Plan,
  replace,
  settle,
  stepped,
  unskippable,
} from "./kit.js";
import { steer } from "./langchain.js";
import { type Builder, shapeOf } from "./langgraph-shape.js";
import { Step } from "./step.js";

interface Runnable {
  invoke(state: unknown): unknown;
}

interface Node {
  bound: Runnable;
  /** A new sequence for each task: the node's work, and then the writing of its update. */
  getNode(): { first?: Runnable } | undefined;
}

interface Graph {
  nodes: Record<string, Node>;
  builder?: Builder;
  getName(): string;
  /** Every way to run a graph goes through this. */
  _streamIterator(input: unknown): AsyncGenerator;
  _runLoop(run: {
    loop: { status: string; output: unknown };
    config: { signal?: AbortSignal };
  }): Promise<void>;
}

interface Tasks {
  getRunnableForFunc(name: string, func: AnyFunction): unknown;
}

const hooked = new WeakSet<Node>();
/** For each graph that runs, the values with which its nodes have paused. */
const interrupts = new WeakMap<Step, unknown[]>();

export const langgraph = [
  patch(/\/@langchain\/langgraph\/dist\/pregel\/index\.c?js$/, ["Pregel"], hookGraphs),
  patch(/\/@langchain\/langgraph\/dist\/pregel\/call\.c?js$/, ["getRunnableForFunc"], hookTasks),
];

function hookGraphs({ Pregel }: { Pregel: Class<Graph> }): void {
  intercept(Pregel.prototype, "_streamIterator", ([input], graph) => {
    for (const [name, node] of Object.entries(graph.nodes)) hookNode(name, node);
    return {
      kind: "agent",
      name: graph.getName(),
      input,
      manner: "Function",
      shape: unskippable,
      metadata: { graph: shapeOf(Object.keys(graph.nodes), graph.builder) },
      returned(chunks, step) {
        interrupts.set(step, []);
        const outcome = { threw: (error: unknown) => steer(error, step) };
        replace(chunks, "next", (next) => () => settle(() => step.run(next.bind(chunks)), outcome));
      },
    };
  });
  // The loop runs whether or not its stream is read, and alone knows the final state.
  observe(Pregel.prototype, "_runLoop", ([{ loop, config }]) => {
    const step = Step.current();
    if (!step || !interrupts.has(step)) return undefined;
    return {
      returned() {
        // The outermost graph swallows an interrupt, and only stops short of "done".
        if (loop.status === "done") step.end(loop.output);
        else step.pause({ ...(loop.output as object), __interrupt__: interrupts.get(step) });
      },
      threw(error) {
        if (config.signal?.aborted) step.cancel();
        else steer(error, step);
      },
    };
  });
}

/** One runnable may serve several nodes, or be called by hand, so it is not changed itself. */
function hookNode(name: string, node: Node): void {
  if (hooked.has(node)) return;
  hooked.add(node);
  observe(node, "getNode", () => ({
    returned(sequence) {
      const { bound } = node;
      if (sequence?.first !== bound) return;
      const value = stepped(bound.invoke.bind(bound), ([input]) => task(name, input));
      sequence.first = Object.create(bound, { invoke: { value } }) as Runnable;
    },
  }));
}

function hookTasks(tasks: Tasks): void {
  observe(tasks, "getRunnableForFunc", (args) => {
    const [name, func] = args;
    args[1] = stepped(func, (given: unknown[]) =>
      given.length === 1
        ? task(name, given[0])
        : { ...task(name, given), edit: (input) => Object.assign(given, input) },
    );
  });
}

function task(name: string, input: unknown): Plan<unknown> {
  const graph = Step.current();
  return {
    kind: "step",
    name,
    input,
    threw(error, step) {
      const values = steer(error, step);
      if (graph) interrupts.get(graph)?.push(...values);
    },
  };
}
