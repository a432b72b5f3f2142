/** What a mock is given, and how the core is told of it. */

import { isDeepStrictEqual } from "node:util";

import type { LlmCall, Usage } from "../runs.js";

/** What a model says. It is put in whichever provider's format the client asked for. */
export type Reply =
  | string
  | {
      text?: string;
      tool?: string;
      args?: object;
      /** Several calls at once. */
      tools?: { tool: string; args?: object }[];
      reasoning?: string;
      usage?: Partial<Usage>;
      /** An HTTP status, for which the SDK throws its own error. */
      error?: number | { status: number; message?: string };
      /** In a script, makes this the reply to every call whose last message holds the text. */
      when?: string | RegExp;
    };

export type Model = (
  messages: LlmCall["messages"],
  tools: LlmCall["tools"],
) => Reply | PromiseLike<Reply>;

export interface MockOptions {
  /** A reply for every call, a script that is used up in order, a function, or `auto()`. */
  llm?: Reply | readonly (Reply | Model)[] | Sequence | Model | Automatic;
  /** By name, which may hold `*`: a value, a function, an error or its class, or a `sequence`. */
  tools?: Record<string, unknown>;
  /** Whether a tool without a mock runs, which is the default, or fails the test. */
  unmocked?: "run" | "fail";
  /** Replies of the judge, which `llm` leaves alone. */
  judge?: Reply | readonly Reply[];
  /** Replies of a simulated user. */
  user?: Reply | readonly Reply[];
  /** The run's. */
  name?: string;
}

export interface Automatic {
  readonly auto: true;
}

export class Sequence {
  constructor(readonly answers: readonly unknown[]) {}
}

/** One answer for each call in turn. A call after the last fails the test. */
export function sequence(...answers: unknown[]): Sequence {
  return new Sequence(answers);
}

/** A model that calls each offered tool once, with arguments that fit its schema, and then ends. */
export function auto(): Automatic {
  return { auto: true };
}

/** @internal */
export function mockSetup(
  { llm, tools = {}, name, ...rest }: MockOptions,
  host: (given: unknown) => number,
): object {
  const turn = (given: unknown) => (typeof given === "function" ? { host: host(given) } : given);
  const leaf = (given: unknown) => ({ host: host(given), ...(isData(given) && { value: given }) });
  const script = llm instanceof Sequence ? llm.answers : llm;
  const mocks = Object.entries(tools).map(([name, given]): [string, unknown] => [
    name,
    given instanceof Sequence ? { sequence: given.answers.map(leaf) } : leaf(given),
  ]);
  const model = Array.isArray(script) ? script.map(turn) : turn(script);
  return { name, mock: { ...rest, llm: model, tools: Object.fromEntries(mocks) } };
}

/** Whether it would reach a child process unchanged. */
function isData(value: unknown): boolean {
  try {
    return isDeepStrictEqual(JSON.parse(JSON.stringify(value)), value);
  } catch {
    return false;
  }
}
