/** Results of check, scan and test, and what `serve --allow-run` adds, as the API gives them. */

import type { Kind, Origin, Status } from "./model";

export interface Results {
  id: string;
  command: "check" | "scan" | "test";
  name: string;
  started_at: string;
  duration_ms: number;
  passed: boolean;
  summary: string;
  metrics: Metric[];
  notes: string[];
  cases: Case[];
}

export interface Case {
  group: string;
  name: string;
  variant: string | null;
  verdict: string;
  /** A stored run's id, or a recording's path. */
  run: string | null;
  duration_ms: number;
  problems: Problem[];
  metrics: Metric[];
  turns: Turn[];
  reproduce: string | null;
}

export interface Problem {
  rule: string;
  message: string;
  turn: number | null;
  file: string | null;
  line: number | null;
}

export interface Metric {
  name: string;
  value: number | null;
  threshold: number | null;
  label: string | null;
  reason: string | null;
}

export interface Turn {
  number: number;
  user: string | null;
  reply: string | null;
  calls: { step: number; kind: Kind; name: string; status: Status; source: Origin }[];
  more_calls: number;
  metrics: Metric[];
}

export type FileKind = "scenario" | "suite" | "agent" | "tools" | "policy";

export interface Entry {
  path: string;
  kind: FileKind;
  /** Of the scenarios, tools or rules in it. */
  names: string[];
  mistake: string | null;
  line: number | null;
}

export interface ProjectFile {
  path: string;
  text: string;
  revision?: string;
}

export interface Job {
  id: number;
  path: string;
  status: "running" | "passed" | "failed" | "stopped";
  lines: string[];
  results: string | null;
}
