/** The JSON that the REST API and a one-file report hold. */

export type Kind =
  "llm" | "tool" | "step" | "agent" | "memory" | "event" | "http" | "judge" | "user";
export const STATUSES = ["running", "ok", "error", "cancelled", "paused", "interrupted"] as const;
export type Status = (typeof STATUSES)[number];
export type Origin = "live" | "replay" | "mock" | "fault" | "inferred" | "imported";

export interface Failure {
  type: string;
  message: string;
  stack: string | null;
}

export interface Usage {
  input_tokens: number | null;
  output_tokens: number | null;
  cache_read_tokens: number | null;
  reasoning_tokens: number | null;
}

/** What a run and a step have in common. */
export interface Recorded {
  name: string;
  status: Status;
  started_at: string;
  duration_ms: number | null;
  tags: string[];
  metadata: Record<string, unknown>;
  input: unknown;
  output: unknown;
  error: Failure | null;
  masked?: string[];
}

export interface Run extends Recorded {
  id: string;
  session: string | null;
  user: string | null;
  request_id: string | null;
  complete: boolean;
  parent: string | null;
  usage: Usage;
  cost_usd: number | null;
  step_count: number;
  /** What the command line calls the run: its id, or its recording's path. */
  source?: string;
}

/** A step without its values. */
export interface Outline {
  index: number;
  parent: number | null;
  kind: Kind;
  name: string;
  status: Status;
  source: Origin;
  start_ms: number;
  duration_ms: number | null;
  preview: string;

  /** From the step's metadata, where a program may have put anything. */
  graph?: unknown;
}

export interface Step extends Recorded {
  index: number;
  parent: number | null;
  kind: Kind;
  source: Origin;
  llm?: Call;
  http?: {
    method: string;
    url: string;
    status: number | null;
    request_headers: Record<string, unknown>;
    response_headers: Record<string, unknown> | null;
  };
}

export interface Call {
  provider: string;
  model: string | null;
  stream: boolean;
  first_token_ms: number | null;
  messages: Message[];
  tools: { type: string; name: string; description?: string; parameters?: unknown }[];
  text: string;
  reasoning: string | null;
  finish_reason: string | null;
  tool_calls: { id: string | null; name: string; arguments: unknown }[];
  usage: Usage;
  cost_usd: number | null;
}

export interface Message {
  role: string;
  parts: Part[];
  name?: string;
}

/** A provider's own part may use any `type`, so no other member can be taken for granted. */
export interface Part {
  type: string;
  [member: string]: unknown;
}

export interface Hit {
  run: string;
  run_name: string;
  step: number | null;
  kind: Kind;
  name: string;
  excerpt: string;
}

export interface Group {
  /** A day is `2026-01-05` and an hour `2026-01-05T10:00`, in the server's time. */
  key: string;
  count: number;
  errors: number;
  p50_ms: number | null;
  p90_ms: number | null;
  p99_ms: number | null;
  input_tokens: number | null;
  output_tokens: number | null;
  /** The cost of the calls that have a price. */
  priced_usd: number | null;
  unpriced_calls: number;
}

export interface Stats {
  runs: number;
  errors: number;
  incomplete: number;
  total: Group;
  groups: Group[];
}

export function failed({ status }: { status: Status }): boolean {
  return status === "error" || status === "interrupted";
}
