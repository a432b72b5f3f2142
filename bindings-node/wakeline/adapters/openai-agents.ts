/** The OpenAI Agents SDK: a workflow, in it each agent's turns, and in those tools and handoffs. */

import { currentScope } from "../context.js";
import { native } from "../native.js";
import {
  type AnyFunction,
  asTool,
  type Class,
  intercept,
  observe,
  patch,
  settle,
  unskippable,
} from "./kit.js";
import { Step } from "./step.js";

interface Agent {
  name: string;
  tools: Partial<Tool>[];
  getAllTools(): unknown;
  getEnabledHandoffs(): Promise<Handoff[]>;
}

interface Tool {
  name: string;
  invoke(context: unknown, json: string, details: unknown): Promise<unknown>;
}

interface Handoff {
  toolName: string;
  agentName: string;
  agent: Agent;
  onInvokeHandoff(context: unknown, json: string): Promise<Agent>;
}

interface Result {
  state: { _currentStep?: { type: string } };
  finalOutput: unknown;
  interruptions: { name?: string }[];
  /** These two belong to a streamed run. */
  completed?: Promise<void>;
  cancelled?: boolean;
}

interface Runner {
  config: { workflowName?: string };
  /** The input is text, items, or the state of a run to resume. */
  run(agent: Agent, input: string | unknown[] | { _currentAgent: Agent }): Promise<Result>;
}

interface Tools {
  tool(options: { name?: string; execute: AnyFunction }): Tool;
}

const hooked = new WeakSet<object>();
/** The SDK has no call that spans an agent's turns, so each workflow keeps its agent's step. */
const workflows = new WeakMap<Step, { name: string; input: unknown; step: Step }>();

export const openaiAgents = [
  patch(/\/@openai\/agents-core\/dist\/run\.m?js$/, ["Runner"], hookRuns),
  patch(/\/@openai\/agents-core\/dist\/agent\.m?js$/, ["Agent"], hookAgents),
  patch(/\/@openai\/agents-core\/dist\/tool\.m?js$/, ["tool"], hookTools),
];

function hookRuns({ Runner }: { Runner: Class<Runner> }): void {
  intercept(Runner.prototype, "run", ([agent, given], runner) => {
    // A saved state holds the user's whole context.
    const isResumed = typeof given === "object" && "_currentAgent" in given;
    const input = isResumed ? undefined : given;
    return {
      kind: "agent",
      name: runner.config.workflowName ?? "Agent workflow",
      input,
      shape: unskippable,
      begun(workflow) {
        beginAgent(workflow, isResumed ? given._currentAgent : agent, input);
      },
      returned(result, workflow) {
        const ended = settle(() => result.completed, {
          returned() {
            finish(result, workflow);
          },
          threw(error) {
            workflow.fail(error);
          },
        });
        // The caller hears of a failure from the stream.
        ended?.catch(() => undefined);
      },
    };
  });
}

function beginAgent(workflow: Step, { name }: Agent, input: unknown): void {
  workflows.set(workflow, { name, input, step: workflow.handOver({ kind: "agent", name, input }) });
}

function finish(result: Result, workflow: Step): void {
  const last = result.state._currentStep?.type;
  if (last === "next_step_interruption")
    workflow.pause({ approvals: result.interruptions.map(({ name }) => name) });
  else if (result.cancelled) workflow.cancel();
  else workflow.end(last === "next_step_final_output" ? result.finalOutput : undefined);
}

function hookAgents({ Agent }: { Agent: Class<Agent> }, isLate: boolean): void {
  if (isLate) {
    observe(Agent.prototype, "getAllTools", (_, { tools }) => {
      for (const tool of tools) if (tool.invoke) hookInvoke(tool as Tool);
    });
  }
  observe(Agent.prototype, "getEnabledHandoffs", () => ({
    returned(handoffs) {
      handoffs.forEach(hookHandoff);
    },
  }));
}

/** To the model a handoff is a tool. */
function hookHandoff(handoff: Handoff): void {
  if (hooked.has(handoff)) return;
  hooked.add(handoff);
  intercept(handoff, "onInvokeHandoff", (args) => {
    const workflow = Step.current();
    const from = workflow && workflows.get(workflow);
    // A handoff's clone calls the original.
    if (!from) return undefined;
    return {
      kind: "tool",
      name: handoff.toolName,
      input: parsed(args[1]),
      edit: (input) => (args[1] = JSON.stringify(input)),
      shape: () => handoff.agent,
      metadata: { handoff: { from: from.name, to: handoff.agentName } },
      returned(agent, step) {
        step.end({ assistant: agent.name });
        from.step.end({ handoff: agent.name });
        beginAgent(workflow, agent, from.input);
      },
    };
  });
}

/** Anywhere above `execute`, the SDK has turned a tool's error into text for the model. */
function hookTools(tools: Tools): void {
  observe(tools, "tool", (args) => {
    const [given] = args;
    const options = (args[0] = Object.create(given) as typeof given);
    return {
      // The model knows the tool by a name that the SDK derives.
      returned(tool) {
        hooked.add(tool);
        const execute = asTool(tool.name, given.execute).bind(given);
        Object.defineProperty(options, "execute", { value: execute });
      },
    };
  });
}

/** For a tool that was made before the hooks, which under rules must still not simply run. */
function hookInvoke(tool: Tool): void {
  if (hooked.has(tool) || !native.isRuled(currentScope())) return;
  hooked.add(tool);
  const invoke = tool.invoke.bind(tool);
  intercept(tool, "invoke", (args) => ({
    kind: "tool",
    name: tool.name,
    input: parsed(args[1]),
    edit: (input) => (args[1] = JSON.stringify(input)),
    // Arguments that do not parse get the tool's own report of a failure, and never its work.
    rescue: () => invoke(args[0], "{", args[2]),
  }));
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json || "{}");
  } catch {
    return json;
  }
}
