/** What a state is given: the shared state, and the built-in model client. */

import { rethrowPausing } from "../approval.js";
import { currentScope } from "../context.js";
import type { NativeFlow } from "../native.js";
import { encode } from "../tape.js";
import { check, jsonSchema, offerOf, type Schema, type Tool } from "./schema.js";

/** A name such as "gpt-4o-mini" or "anthropic:claude-haiku-4-5", or one with its server. */
export type Model =
  | string
  | {
      model?: string;
      url?: string;
      key?: string;
      headers?: Record<string, string>;
      timeout?: number;
    };

export interface AskOptions {
  system?: string;
  /** How often an invalid reply or tool call goes back to the model; 2 by default. */
  repairs?: number;
  model?: Model;
  /** Members of the request, such as `temperature`. */
  settings?: Record<string, unknown>;
}

type Turn = { answer: unknown } | { call: { name: string; arguments: unknown } };
type Tools = AskOptions & { tools?: readonly Tool[] };

let lastAsked = 0;

/** @internal */
export async function call<T>(flow: NativeFlow, request: object): Promise<T> {
  return JSON.parse(await flow.call(encode(request), currentScope()).catch(rethrowPausing)) as T;
}

export class Context<S> {
  readonly #flow: NativeFlow;

  /** @internal */
  constructor(flow: NativeFlow, state: S, attempt: number, signal: AbortSignal) {
    [this.#flow, this.state, this.attempt, this.signal] = [flow, state, attempt, signal];
  }

  /** Shared by all states. Change it in place. */
  readonly state: S;
  /** Counts from 1. */
  readonly attempt: number;
  /** Aborts when the workflow's timeout runs out. */
  readonly signal: AbortSignal;

  /** The model's reply as `schema` has it, or else its text. */
  ask<T>(prompt: string, options: Tools & { schema: Schema<T> }): Promise<T>;
  ask(prompt: string, options?: Tools): Promise<string>;
  async ask(
    prompt: string,
    { schema, tools = [], ...options }: Tools & { schema?: Schema } = {},
  ): Promise<unknown> {
    const [id, offers] = [(lastAsked = (lastAsked + 1) % 2 ** 32), tools.map(offerOf)];
    const ask = {
      ...options,
      prompt,
      schema: schema && jsonSchema(schema),
      tools: offers.map((it) => it.definition),
    };
    let request: object = { ask: { id, ask } };
    for (;;) {
      const turn: Turn = await call(this.#flow, request);
      const offer =
        "call" in turn ? offers.find((it) => it.definition.name === turn.call.name) : undefined;
      const [wanted, value] =
        "call" in turn ? [offer?.schema, turn.call.arguments] : [schema, turn.answer];
      const checked = wanted ? await check(wanted, value) : { value };
      if ("problem" in checked) request = { object: { id, problem: checked.problem } };
      else if (offer)
        request = { hear: { id, result: (await offer.run(checked.value as never)) ?? null } };
      else return checked.value;
    }
  }

  /** The one of this state's transitions that the model chooses. Return it from the state. */
  choose(prompt: string, options: AskOptions = {}): Promise<string> {
    return call(this.#flow, { choose: { ...options, prompt } });
  }
}
