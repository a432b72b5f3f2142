/** Holds a scenario's `function` for one conversation, and answers a line for each turn. */

import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";

import type { Scope } from "../native.js";
import { flush } from "../process.js";
import { type Agent, type Cue, takeTurn } from "./turn.js";

export async function main(): Promise<void> {
  // Taken away, so that a module which asks whether it is the program finds that it is not.
  const [file = "", name = ""] = process.argv.splice(1, 2, process.execPath);
  const module = (await import(pathToFileURL(file).href)) as Record<string, unknown>;
  const agent = module[name] ?? (module.default as Record<string, unknown> | undefined)?.[name];
  if (typeof agent !== "function") throw new Error(`${file} exports no function ${name}`);
  for await (const line of createInterface(process.stdin)) {
    const { id, cue } = JSON.parse(line) as { id: Scope; cue: Cue & { message: string } };
    const outcome = await takeTurn(agent as Agent, cue, id);
    await flush();
    // The agent may have left a line of its own unfinished.
    process.stdout.write(`\n${JSON.stringify({ id, ...outcome })}\n`);
  }
  process.exit();
}
