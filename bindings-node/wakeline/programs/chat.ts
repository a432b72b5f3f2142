/** For `wakeline debug GRAPH`: gives a LangGraph graph each message that the user writes. */

import { createRequire } from "node:module";
import { resolve } from "node:path";

import { hold, warn } from "../debug/index.js";
import * as plugin from "../debug/plugin.js";
import { UsageError } from "../errors.js";
import { fileOf, find, takeArguments } from "./load.js";

interface Graph {
  checkpointer?: unknown;
  store?: { batch(operations: object[]): Promise<unknown[]> };
  compile?(): Graph;
  getState(
    config: object,
  ): Promise<{ values: { messages?: unknown }; tasks: { interrupts: { value: unknown }[] }[] }>;
  updateState(config: object, update: unknown): Promise<unknown>;
  invoke(input: unknown, config: object): Promise<unknown>;
}

interface LangGraph {
  MemorySaver: new () => object;
  Command: new (options: { resume: unknown }) => object;
}

interface Message {
  role?: string;
  type?: string;
  content?: unknown;
  tool_calls?: { name: string; args: unknown }[];
}

const MAX_ITEMS = 1000;
const ROLES: Record<string, string> = { human: "user", ai: "assistant" };

export async function main(): Promise<void> {
  const [target = ""] = takeArguments();
  try {
    await chat(target);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    console.error(`wakeline: ${error.message}`);
    process.exitCode = 2;
  }
}

async function chat(target: string): Promise<void> {
  let found = await find(target, "graph", isGraph);
  if (typeof found === "function") found = await (found as () => unknown)();
  if (!isGraph(found)) throw new UsageError(`${target} is no LangGraph graph`);
  const graph = found.compile?.() ?? found;
  const { MemorySaver, Command } = createRequire(resolve(fileOf(target)[0]))(
    "@langchain/langgraph",
  ) as LangGraph;
  if (typeof graph.checkpointer !== "object") graph.checkpointer = new MemorySaver();
  const config = { configurable: { thread_id: process.env.WAKELINE_DEBUGGER_THREAD } };
  await plugin.loaded();

  for (;;) {
    const { values: state, tasks } = await graph.getState(config);
    const asks = tasks
      .flatMap((task) => task.interrupts)
      .map(({ value }) => ["interrupt", text(value)]);
    const messages = [
      ...(Array.isArray(state.messages) ? (state.messages as Message[]) : []).map(shown),
      ...asks,
    ];
    // By `batch`, which makes no step.
    const [memory] =
      (await graph.store
        ?.batch([{ namespacePrefix: [], limit: MAX_ITEMS, offset: 0 }])
        .catch(() => [])) ?? [];
    const { say, update } = hold({
      chat: { state, messages: messages.length > 0 ? messages : null, memory },
    });
    try {
      if (update !== undefined) await graph.updateState(config, update);
      else if (say === undefined) return;
      else
        await graph.invoke(
          asks.length > 0 ? new Command({ resume: parsed(say) }) : input(say, state),
          config,
        );
    } catch (error) {
      console.error(error);
      warn(`the graph threw ${String(error)}`);
    }
  }
}

function isGraph(it: unknown): it is Graph {
  return (
    typeof it === "object" &&
    it !== null &&
    ("getState" in it || ("compile" in it && "addNode" in it))
  );
}

function input(say: string, state: object): unknown {
  const value = parsed(say);
  const isObject = typeof value === "object" && value !== null && !Array.isArray(value);
  return (
    plugin.call("buildInput", say, state) ??
    (isObject ? value : { messages: [{ role: "user", content: say }] })
  );
}

function parsed(say: string): unknown {
  try {
    return JSON.parse(say);
  } catch {
    return say;
  }
}

function shown({ role, type, content, tool_calls: calls = [] }: Message): string[] {
  const [said, name] = [calls.map((it) => `${it.name}(${text(it.args)})`), String(role ?? type)];
  return [ROLES[name] ?? name, [text(content ?? ""), ...said].filter(Boolean).join("\n")];
}

function text(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value ?? null);
}
