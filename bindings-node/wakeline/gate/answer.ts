/** What the gate tells a step to do in place of simply running. The core decides it. */

import { native, type Scope, type Token } from "../native.js";

export type Path = string[];
export type Edits = [Path, unknown][];

/** JSON, with the tags by which its values get their types back, outermost first. */
export interface Typed {
  value?: unknown;
  types?: [Path, string][];
}

export interface Respond {
  do: "respond";
  status: number;
  headers: [string, string][];
  chunks: [seconds: number, base64: string][];
  cut: boolean;
}

/** It has a `value` if the step that it repeats had an output as well as an error. */
export interface Raise {
  do: "raise";
  cause: "timeout" | "connection" | "recorded" | "fault" | "miss" | "policy" | "paused";
  message: string;
  type?: string;
  status?: number;
  run?: string;
}

export type Answer = Typed & {
  /** As it came, to be given back with the result if there is a `then`. */
  json: string;
  source: string;
  wait?: number;
  /** While the real call fails, it is made again after each of these seconds. */
  retries?: number[];
  then?: unknown;
  /** What a generator returned after its items. */
  returned?: unknown;
} & (
    | { do: "proceed"; edits?: Edits; body?: string; url?: string }
    | { do: "host"; host: number; arguments?: { messages: unknown; tools: unknown } }
    | { do: "return" }
    | { do: "wait"; seconds: number }
    | Respond
    | Raise
  );

const TOKEN_BYTES = native.tokenBytes();

export function isScope(token: Token): token is Scope {
  return token.length === TOKEN_BYTES;
}

export function split(token: Token): [Scope, Answer | undefined] {
  if (isScope(token)) return [token, undefined];
  return [token.slice(0, TOKEN_BYTES) as Scope, parse(token.slice(TOKEN_BYTES))];
}

export function parse(json: string): Answer {
  return { ...(JSON.parse(json) as Answer), json };
}

export function hasRootTag({ types = [] }: Typed, wanted: string): boolean {
  return types.some(([path, tag]) => path.length === 0 && tag === wanted);
}
