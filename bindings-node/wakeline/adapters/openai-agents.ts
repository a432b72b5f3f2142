/** The OpenAI Agents SDK: a workflow, in it each agent's turns, and in those tools and handoffs. */

import { type AnyFunction, asTool, type Class, intercept, observe, patch, settle } from "./kit.js";
import { Step } from "./step.js";

interface Agent {
  name: string;
  getEnabledHandoffs(): Promise<Handoff[]>;
}

interface Handoff {
  toolName: string;
  agentName: string;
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
  tool(options: { name?: string; execute: AnyFunction }): { name: string };
}

const hooked = new WeakSet<Handoff>();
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

function hookAgents({ Agent }: { Agent: Class<Agent> }): void {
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
  intercept(handoff, "onInvokeHandoff", ([, json]) => {
    const workflow = Step.current();
    const from = workflow && workflows.get(workflow);
    // A handoff's clone calls the original.
    if (!from) return undefined;
    return {
      kind: "tool",
      name: handoff.toolName,
      input: parsed(json),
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
      returned({ name }) {
        const execute = asTool(name, given.execute).bind(given);
        Object.defineProperty(options, "execute", { value: execute });
      },
    };
  });
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json || "{}");
  } catch {
    return json;
  }
}
