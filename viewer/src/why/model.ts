/** The JSON of diagnoses and diffs. */

export type Health = "healthy" | "degraded" | "failed" | "unknown";

export interface Finding {
  id: number;
  pattern: string;
  step: number | null;
  summary: string;
  evidence: { step: number | null; quote: string }[];
  confidence: number;
  risk: string;
  fix: { advice: string };
  root: boolean;
  caused_by: number[];
}

export interface Diagnosis {
  health: Health;
  ending: string;
  findings: Finding[];
  unchecked: { patterns: string[]; why: string }[];
}

export interface HealthOverTime {
  periods: ({ key: string } & Record<Health, number>)[];
  patterns: { pattern: string; runs: number; latest: string }[];
  limited: boolean;
}

export interface Change {
  path: string;
  words: { edit: "same" | "removed" | "added"; text: string }[];
}

export interface Divergence {
  kind: string;
  a: { step: number } | null;
  b: { step: number } | null;
  summary: string;
  changes: Change[];
}

export interface Row {
  a: number | null;
  b: number | null;
  depth: number;
  differs: string[];
}

export type Delta = Record<"a" | "b" | "change", number | null>;

export interface Diff {
  a: string;
  b: string;
  same: boolean;
  divergences: Divergence[];
  divergence_count: number;
  totals: Record<"steps" | "tokens" | "cost_usd" | "duration_ms", Delta>;
  notes: string[];
  steps: Row[];
}
