/**
 * The Vercel AI SDK: `generateText` and `streamText` as `agent` steps, and their tools. Its agent
 * classes call these two.
 */

import { guard } from "../guard.js";
import { type AnyFunction, asTool, intercept, patch } from "./kit.js";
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
  patch<Sdk>(/\/node_modules\/ai\/dist\/index\.m?js$/, ["generateText", "streamText"], (sdk) => {
    intercept(sdk, "generateText", (args) => ({
      ...describe("generateText", args[0]),
      begun: (step) => (args[0] = withTools(args[0], step)),
      returned: finish,
    }));
    intercept(sdk, "streamText", (args) => ({
      ...describe("streamText", args[0]),
      begun: (step) => (args[0] = withEndings(withTools(args[0], step), step)),
      // Asking the result how it ends would read the stream ahead of its caller.
      returned: () => undefined,
    }));
  }),
];

function describe(fallback: string, options: Options) {
  const { id, prompt, messages, telemetry = options.experimental_telemetry } = options;
  const name = id ?? telemetry?.functionId ?? fallback;
  return { kind: "agent" as const, name, input: { prompt, messages } };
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
