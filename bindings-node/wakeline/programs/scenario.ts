/** Holds a scenario's `function` for one conversation, and answers a line for each turn. */

import { createInterface } from "node:readline";

import type { Scope } from "../native.js";
import { flush } from "../process.js";
import { type Agent, type Cue, takeTurn } from "../testing/turn.js";
import { find, takeArguments } from "./load.js";

export async function main(): Promise<void> {
  const [target = ""] = takeArguments();
  const agent = await find(target, "function", (it) => typeof it === "function");
  if (typeof agent !== "function") throw new Error(`${target} is no function`);
  for await (const line of createInterface(process.stdin)) {
    const { id, cue } = JSON.parse(line) as { id: Scope; cue: Cue & { message: string } };
    const outcome = await takeTurn(agent as Agent, cue, id);
    await flush();
    // The agent may have left a line of its own unfinished.
    process.stdout.write(`\n${JSON.stringify({ id, ...outcome })}\n`);
  }
  process.exit();
}
