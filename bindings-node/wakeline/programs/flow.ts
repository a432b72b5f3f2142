/** For `wakeline flow`: runs a workflow, or without a request describes it. */

import { PAUSED } from "../approval.js";
import { Paused, UsageError, WakelineError } from "../errors.js";
import { Workflow } from "../flow/index.js";
import { native } from "../native.js";
import { encode } from "../tape.js";
import { find, takeArguments } from "./load.js";

interface Request {
  inputs: Record<string, unknown>;
  tags: string[];
  json: boolean;
}

export async function main(): Promise<void> {
  const [target = "", request] = takeArguments();
  try {
    const workflow = /\.(ya?ml|json)$/i.test(target)
      ? Workflow.load(target)
      : await find(target, "workflow", (it) => it instanceof Workflow);
    if (!(workflow instanceof Workflow)) throw new UsageError(`${target} is no workflow`);
    if (request === undefined) console.log(`\n${JSON.stringify(workflow.describe())}`);
    else await run(workflow as Workflow, JSON.parse(request) as Request);
  } catch (error) {
    if (!(error instanceof WakelineError)) throw error;
    console.error(`wakeline: ${error.message}`);
    const isUsage = ["usage", "bad_document", "io"].includes(error.code);
    process.exitCode = error instanceof Paused ? PAUSED : isUsage ? 2 : 1;
  }
}

async function run(workflow: Workflow, { inputs, tags, json }: Request): Promise<void> {
  const told: Record<string, unknown> = { id: null, status: "error" };
  const write = process.stdout.write.bind(process.stdout);
  if (json) process.stdout.write = process.stderr.write.bind(process.stderr);
  try {
    const { state, path } = await workflow.walk(inputs, { tags }, (id) => (told.id = id));
    Object.assign(told, {
      status: "ok",
      state: JSON.parse(native.toJson(encode(state))) as unknown,
      path,
    });
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    Object.assign(told, error instanceof Paused ? { status: "paused" } : { error: message });
    throw error;
  } finally {
    if (json || told.state) write(`${JSON.stringify(json ? told : told.state, null, 2)}\n`);
  }
}
