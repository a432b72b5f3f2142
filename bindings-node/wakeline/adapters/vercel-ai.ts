/**
 * The Vercel AI SDK: `generateText` and `streamText` as `agent` steps, and their tools. Its agent
 * classes call these two.
 */

import { currentScope } from "../context.js";
import { guard } from "../guard.js";
import { native } from "../native.js";
import { type AnyFunction, asTool, intercept, patch, unskippable } from "./kit.js";
import type { Step } from "./step.js";

type Callback<Event> = (event: Event) => unknown;
interface Reply {
  text: string;
  content: { type: string }[];
}

interface Options {
  /** An agent's. */
  id?: string;
  telemetry?: { functionId?: string };
  experimental_telemetry?: { functionId?: string };
  prompt?: unknown;
  messages?: unknown;
  tools?: Record<string, { execute?: AnyFunction } | undefined>;
  onFinish?: Callback<Reply>;
  onEnd?: Callback<Reply>;
  onAbort?: Callback<unknown>;
  onError?: Callback<{ error: unknown }>;
}

interface Sdk {
  generateText(options: Options): Promise<Reply>;
  streamText(options: Options): unknown;
}

export const vercelAi = [
  patch<Sdk>(
    /\/node_modules\/ai\/dist\/index\.m?js$/,
    ["generateText", "streamText"],
    (sdk, isLate) => {
      if (isLate) hookLate();
      intercept(sdk, "generateText", (args) => ({
        ...describe("generateText", args),
        begun: (step) => (args[0] = withTools(args[0], step)),
        returned: finish,
      }));
      intercept(sdk, "streamText", (args) => ({
        ...describe("streamText", args),
        manner: "Function",
        begun: (step) => (args[0] = withEndings(withTools(args[0], step), step)),
        // Asking the result how it ends would read the stream ahead of its caller.
        returned: () => undefined,
      }));
    },
  ),
];

/**
 * The functions cannot be replaced once they are imported, but they show their tools to a listener
 * before any is called. Under rules, that changes the user's own objects.
 */
function hookLate(): void {
  const originals = new WeakMap<AnyFunction, AnyFunction>();
  function onStart({ tools = {} }: Options): void {
    const scope = currentScope();
    if (!native.isRuled(scope)) return;
    for (const [name, tool] of Object.entries(tools)) {
      if (!tool?.execute) continue;
      const original = originals.get(tool.execute) ?? tool.execute;
      const execute = asTool(name, original);
      originals.set(execute, original);
      if (!Reflect.set(tool, "execute", execute) && scope !== undefined)
        native.miss(
          scope,
          `tool ${name} is frozen\n  Load "wakeline/testing" before "ai", with --import`,
        );
    }
  }
  const shared = globalThis as { AI_SDK_TELEMETRY_INTEGRATIONS?: object[] };
  (shared.AI_SDK_TELEMETRY_INTEGRATIONS ??= []).push({ onStart });
}

function describe(fallback: string, args: [Options]) {
  const [options] = args;
  const { id, prompt, messages, telemetry = options.experimental_telemetry } = options;
  const name = id ?? telemetry?.functionId ?? fallback;
  const edit = (input: unknown) => (args[0] = { ...args[0], ...(input as Options) });
  return { kind: "agent" as const, name, input: { prompt, messages }, edit, shape: unskippable };
}

function finish({ text, content }: Reply, step: Step): void {
  if (content.some(({ type }) => type === "tool-approval-request")) step.pause();
  else step.end(text);
}

function withTools(options: Options, step: Step): Options {
  if (!options.tools) return options;
  const tools = { ...options.tools };
  for (const [name, tool] of Object.entries(tools)) {
    if (!tool?.execute) continue;
    const recorded = asTool(name, tool.execute);
    // A stream's tools run in the context of whoever reads it.
    const execute = (...args: never[]): unknown => step.run(() => recorded.apply(tool, args));
    tools[name] = Object.setPrototypeOf(
      { ...tool, execute },
      Reflect.getPrototypeOf(tool),
    ) as object;
  }
  return { ...options, tools };
}

function withEndings(options: Options, step: Step): Options {
  const before =
    <Event>(callback: Callback<Event> | undefined, end: Callback<Event>): Callback<Event> =>
    (event) => {
      guard(() => end(event));
      return callback?.(event);
    };
  const onEnd = options.onEnd ? "onEnd" : "onFinish";
  // The SDK's own default, which giving any callback turns off.
  const {
    onError = ({ error }) => {
      console.error(error);
    },
  } = options;
  return {
    ...options,
    [onEnd]: before(options[onEnd], (reply) => {
      finish(reply, step);
    }),
    onAbort: before(options.onAbort, () => {
      step.cancel();
    }),
    onError: before(onError, ({ error }) => {
      step.fail(error);
    }),
  };
}
