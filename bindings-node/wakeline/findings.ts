/** The shapes of diffs and diagnoses. They are those of the JSON, with the names in camel case. */

import type { Kind } from "./runs.js";

interface AsJson {
  /** The same as the `wakeline` command prints with `--json`. */
  toDict(): Record<string, unknown>;
}

export interface Divergence {
  kind: "operation" | "input" | "output" | "error" | "missing" | "extra" | "order";
  /** Its index in the first run, or failing that in the second. Null for the run itself. */
  step: number | null;
  a: { step: number; kind: Kind; name: string } | null;
  b: Divergence["a"];
  summary: string;
  path: string | null;
  changes: {
    path: string;
    a: unknown;
    b: unknown;
    words: { edit: "same" | "removed" | "added"; text: string }[];
  }[];
}

export interface Diff extends AsJson {
  a: string;
  b: string;
  same: boolean;
  firstDivergence: Divergence | null;
  divergences: Divergence[];
  divergenceCount: number;
  totals: Record<
    "steps" | "tokens" | "costUsd" | "durationMs",
    Record<"a" | "b" | "change", number | null>
  >;
  notes: string[];
  steps: { a: number | null; b: number | null; depth: number; differs: Divergence["kind"][] }[];
}

export interface GroupDiff extends AsJson {
  runs: number;
  same: boolean;
  failed: string[];
  stability: number;
  similarity: number;
  pathCount: number;
  answerCount: number;
  sharedSteps: number;
  paths: { operations: string[]; runs: string[]; failures: number }[];
  separators: { what: string; inFailures: number; inSuccesses: number; pValue: number }[];
}

export interface Finding {
  id: number;
  pattern: string;
  step: number | null;
  summary: string;
  evidence: { step: number | null; quote: string }[];
  confidence: number;
  risk: "low" | "medium" | "high";
  transient: boolean;
  basis: "rule" | "feedback" | "judge";
  /** The rule is as the project's file of rules has it. */
  fix: { advice: string; rule: Record<string, unknown> | null };
  root: boolean;
  causedBy: number[];
  explains: number[];
}

export interface Diagnosis extends AsJson {
  run: string;
  health: "healthy" | "degraded" | "failed" | "unknown";
  ending: "normal" | "silent" | "error" | "partial" | "limit" | "waiting" | "running";
  /** The likeliest root first. */
  findings: Finding[];
  omitted: number;
  unchecked: { patterns: string[]; why: string }[];
}

export interface HealthCheck extends AsJson {
  action: "continue" | "retry" | "stop";
  feedback: string | null;
  /** Null where the run is not being stored. */
  diagnosis: Omit<Diagnosis, "toDict"> | null;
}
