/** The objects and functions that the user gave to mocks, which the gate names by number. */

import { rethrow } from "../errors.js";
import { type Encoded, native } from "../native.js";
import { encode } from "../tape.js";
import { isThenable } from "../values.js";
import { type Answer, parse } from "./answer.js";

export interface Host {
  given: unknown;
  /** Fails the mock's trial at its end. */
  blame(error: unknown): void;
}

export const hosts = new Map<number, Host>();

/** The answer that follows one with a `then`. */
export function resume(answer: Answer, result: Encoded): Answer {
  try {
    return parse(native.resume(answer.json, result));
  } catch (error) {
    rethrow(error);
  }
}

/** What the user's model function says. If that fails, SDKs get an error that they do not retry. */
export function askModel(answer: Answer & { do: "host" }): Answer | Promise<Answer> {
  const host = hosts.get(answer.host);
  const replied = (reply: unknown): Answer => resume(answer, encode(reply));
  const failed = (error: unknown): Answer => {
    host?.blame(error);
    return replied({ error: { status: 400, message: `the mock failed: ${String(error)}` } });
  };
  try {
    const model = host?.given as (messages: unknown, tools: unknown) => unknown;
    const reply = model(answer.arguments?.messages, answer.arguments?.tools);
    return isThenable(reply) ? Promise.resolve(reply).then(replied).catch(failed) : replied(reply);
  } catch (error) {
    return failed(error);
  }
}
