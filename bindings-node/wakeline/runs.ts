/** The shapes of stored runs. They are those of the JSON, with the names in camel case. */

export type Kind =
  "llm" | "tool" | "step" | "agent" | "memory" | "event" | "http" | "judge" | "user";
export type Status = "running" | "ok" | "error" | "cancelled" | "paused" | "interrupted";
export type Source = "live" | "replay" | "mock" | "fault" | "inferred" | "imported";

/** A count is null where the provider did not say. */
export interface Usage {
  inputTokens: number | null;
  outputTokens: number | null;
  cacheReadTokens: number | null;
  cacheWriteTokens: number | null;
  reasoningTokens: number | null;
}

export interface Recorded {
  name: string;
  status: Status;
  startedAt: string;
  durationMs: number | null;
  tags: string[];
  metadata: Record<string, unknown>;
  input: unknown;
  output: unknown;
  error: { type: string; message: string; stack: string | null } | null;
  /** JSON Pointers to the values that hold a mask. */
  masked?: string[];
}

/** A model call in the form that is the same for every provider. */
export interface LlmCall {
  provider: string;
  model: string | null;
  stream: boolean;
  firstTokenMs: number | null;
  messages: {
    role: string;
    parts: ({ type: string } & Record<string, unknown>)[];
    name?: string;
  }[];
  tools: { type: string; name: string; description?: string; parameters?: unknown }[];
  text: string;
  reasoning: string | null;
  finishReason: string | null;
  toolCalls: { id: string | null; name: string; arguments: unknown }[];
  usage: Usage;
  costUsd: number | null;
}

export interface HttpExchange {
  method: string;
  url: string;
  status: number | null;
  requestHeaders: Record<string, string>;
  responseHeaders: Record<string, string> | null;
}

export interface Step extends Recorded {
  index: number;
  parent: number | null;
  kind: Kind;
  source: Source;
  llm?: LlmCall;
  http?: HttpExchange;
}

/** A stored run without its steps. */
export interface RunSummary extends Recorded {
  id: string;
  session: string | null;
  user: string | null;
  requestId: string | null;
  complete: boolean;
  parent: string | null;
  usage: Usage;
  costUsd: number | null;
  /** The same as the `wakeline` command prints with `--json`. `JSON.stringify` gives it too. */
  toDict(): Record<string, unknown>;
}

/** A stored run, with its steps in the order in which they began. */
export interface Run extends RunSummary {
  steps: Step[];
}

/** A run must meet every condition. A time may be an age, as in "1h". */
export interface RunFilter {
  status?: Status;
  since?: string | Date;
  until?: string | Date;
  name?: string;
  tag?: string;
  model?: string;
  session?: string;
  user?: string;
  requestId?: string;
  limit?: number;
}
