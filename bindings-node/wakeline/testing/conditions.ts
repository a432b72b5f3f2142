/** The shapes of what expectations take and give. The core checks them again as it runs. */

import type { Status } from "../runs.js";

export type Text = string | RegExp;
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Only its author knows what was recorded.
export type Predicate = (value: any) => unknown;
export type Preset = "summary" | "action_taken" | "multi_step" | "admits_failure" | "in_scope";

/** A reusable description of a good answer, which scores one from 0 to 1. */
export interface Contract {
  name?: string;
  preset?: Preset;
  fields?: readonly string[];
  keywords?: readonly Text[];
  keywordShare?: number;
  forbidden?: readonly Text[];
  validator?: Predicate;
  threshold?: number;
}

export interface Score {
  score: number;
  threshold: number;
  passed: boolean;
  parts: { name: string; score: number; reason: string }[];
}

export interface Content {
  contains?: Text | readonly Text[];
  notContains?: Text | readonly Text[];
  matches?: Text;
  ignoreCase?: boolean;
  equals?: Expected;
  fields?: readonly string[] | Record<string, Expected>;
  schema?: object;
  contract?: Contract | Preset;
  satisfies?: Predicate;
  /** The judge finds that it has the same meaning as this. */
  means?: string;
  /** The judge's score, from 1 to 5, by a rubric in words or a metric's name. */
  scores?: { rubric: string; atLeast?: number; atMost?: number };
  judge?: string | ModelOptions;
}

/** A model that wakeline itself calls. */
export interface ModelOptions {
  model?: string;
  url?: string;
  key?: string;
  headers?: Record<string, string>;
  /** Members of each request's body. */
  settings?: Record<string, unknown>;
  /** In seconds. */
  timeout?: number;
}

/** A value, in which a pattern or a function may stand for any part. */
export type Expected =
  | Predicate
  | { readonly [key: string]: Expected }
  | object
  | string
  | number
  | bigint
  | boolean
  | null;

export interface Arguments {
  args?: Expected;
  exactArgs?: Expected;
}

export interface Count {
  times?: number;
  atLeast?: number;
  atMost?: number;
}

export interface Traits {
  name?: Text;
  tag?: Text;
  provider?: Text;
  model?: Text;
  status?: Status;
  text?: Text;
  input?: Content;
  output?: Content;
  prompt?: Content;
  reply?: Content;
}

export interface Steps extends Count {
  where?: Traits;
  nth?: number;
  all?: Traits;
  none?: Traits;
}
