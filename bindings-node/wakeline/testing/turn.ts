/** Has the user's function take one turn of a scenario. */

import { describeError, inside } from "../context.js";
import type { Scope } from "../native.js";

export interface Cue {
  /** The conversation so far, which ends in the new message. */
  messages: { role: "user" | "assistant"; content: string }[];
  /** The same in each turn of one conversation. */
  conversation: string;
  variant: string | null;
}

/** It returns its reply, or yields the parts of it. */
export type Agent = (message: string, cue: Cue) => unknown;

/** @internal */
export async function takeTurn(
  agent: Agent,
  { message, ...cue }: Cue & { message: string },
  scope: Scope,
): Promise<object> {
  try {
    return { reply: await inside(scope, async () => whole(await agent(message, cue))) };
  } catch (error) {
    return { error: describeError(error) };
  }
}

async function whole(reply: unknown): Promise<unknown> {
  if (typeof reply !== "object" || reply === null || !(Symbol.asyncIterator in reply)) return reply;
  let text = "";
  for await (const part of reply as AsyncIterable<string>) text += part;
  return text;
}
