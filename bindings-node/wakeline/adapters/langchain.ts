/** LangChain: each call of a tool. */

import { withFirstArgumentOnly } from "../steps.js";
import { type AnyFunction, type Class, intercept, observe, patch } from "./kit.js";
import type { Step } from "./step.js";

interface Tool {
  name: string;
  func?: AnyFunction;
  call(): unknown;
  /** The tool's own work: after its arguments are checked, and before its result is formatted. */
  _call(input: unknown): unknown;
}

interface Tools {
  StructuredTool: Class<Tool>;
  tool(func: AnyFunction): Tool;
}

interface Signal {
  is_bubble_up?: boolean;
  command?: unknown;
  interrupts?: { value: unknown }[];
}

let interrupt: ((value: unknown) => unknown) | undefined;
const hooked = new WeakSet<Tool>();
/** Tools whose function the user has wrapped, which makes the step. */
const wrapped = new WeakSet<Tool>();

export const langchain = [
  patch<Tools>(
    /\/@langchain\/core\/dist\/tools\/index\.c?js$/,
    ["StructuredTool", "tool"],
    (tools) => {
      observe(tools.StructuredTool.prototype, "call", (_, tool) => {
        const func = tool.func && withFirstArgumentOnly(tool.func);
        if (func) wrapped.add(Object.assign(tool, { func }));
        hookWork(tool);
      });
      // This one hides the function in a closure.
      observe(tools, "tool", (args) => {
        const func = withFirstArgumentOnly(args[0]);
        if (!func) return undefined;
        args[0] = func;
        return { returned: (tool) => wrapped.add(tool) };
      });
    },
  ),
  patch<{ interrupt: typeof interrupt }>(
    /\/@langchain\/langgraph\/dist\/interrupt\.c?js$/,
    ["interrupt"],
    (names) => (interrupt = names.interrupt),
  ),
];

/** A tool that had paused its graph does so again. */
function shape(result: unknown): unknown {
  const paused = (result as { __interrupt__?: unknown[] } | undefined)?.__interrupt__;
  return paused && interrupt ? interrupt(paused[0]) : result;
}

/** Each class of tool has a `_call` of its own, so it is hooked when one of them is first called. */
function hookWork(tool: Tool): void {
  let owner = tool;
  while (!Object.hasOwn(owner, "_call")) owner = Object.getPrototypeOf(owner) as Tool;
  if (hooked.has(owner)) return;
  hooked.add(owner);
  intercept(owner, "_call", ([input], self) =>
    wrapped.has(self) ? undefined : { kind: "tool", name: self.name, input, shape, threw: steer },
  );
}

/**
 * Ends `step` as `thrown` says: LangGraph also throws through tools and nodes to pause, and to send
 * a command to the graph above. Returns the values of any interrupts.
 */
export function steer(thrown: unknown, step: Step): unknown[] {
  const { is_bubble_up, command, interrupts = [] } = (thrown ?? {}) as Signal;
  const values = interrupts.map(({ value }) => value);
  if (!is_bubble_up) step.fail(thrown);
  else if (command) step.end(command);
  else step.pause({ __interrupt__: values });
  return values;
}
