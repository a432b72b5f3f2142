/** The blocks in which an agent is recorded, replayed, mocked or made to fail. They nest. */

import { fileURLToPath } from "node:url";

import { UsageError } from "../errors.js";
import { snakeKeys } from "../names.js";
import { type MockOptions, mockSetup } from "./mocks.js";
import { type Policy, policyData } from "./policy.js";
import { type Setup, Trial, type TrialRun } from "./trial.js";

/** Such as "llm", "tool:search", "tool:search@2", or a step's index. */
export type Selector = string | number;

export interface ReplayOptions {
  /** Replays up to this step, and goes live from it. */
  from?: Selector;
  /** By selector, a result in place of the step's own. For a model call it is a `Reply`. */
  set?: Record<Selector, unknown>;
  /** By selector, changes to merge into the step's input. */
  edit?: Record<Selector, object>;
  /** The kinds of step that really run. */
  live?: Live | readonly Live[];
  /** What may differ from the recording: a path such as "messages[0].content", or a pattern. */
  ignore?: string | RegExp | readonly (string | RegExp)[];
  /** Takes as long as the recording did. */
  pace?: boolean;
  /** Fails if answers are left unused. */
  strict?: boolean;
  /** Lets a live step have a value that the recording holds only masked or cut. */
  allowMasked?: boolean;
  /** The run's. */
  name?: string;
}

type Live = "llm" | "tool" | "http";

export type ModelFault =
  | "timeout"
  | "auth"
  | "slow"
  | "rate_limit"
  | "error"
  | "disconnect"
  | "malformed"
  | "empty"
  | "refuse"
  | "truncate"
  | "hallucinate"
  | "unknown_tool"
  | "bad_arguments";

export type ToolFault =
  | "timeout"
  | "error"
  | "rate_limit"
  | "auth"
  | "slow"
  | "empty"
  | "null"
  | "malformed"
  | "wrong_type"
  | "missing_field"
  | "partial"
  | "huge"
  | "stale"
  | "injection";

export interface FaultOptions {
  /** The chance for each selected step, from 0 to 1. */
  probability?: number;
  seed?: number;
  /** How long the step waits first. */
  seconds?: number;
}

type Work<T> = (run: TrialRun<undefined>) => T;
type Done<T> = Promise<TrialRun<Awaited<T> extends TrialRun<infer R> ? R : Awaited<T>>>;
/** A recording, or a stored run's id, a prefix of it, or "latest". */
type Source = string | URL;

/** Runs `work` live, and writes its recording to `path` unless it fails. */
export async function record<T>(path: string | URL, work: Work<T>): Done<T> {
  return block(() => ({ record: pathOf(path) }), work) as Done<T>;
}

/** Runs `work` with its model calls and tools answered from `source`. A miss fails it. */
export function replay<T>(source: Source, work: Work<T>): Done<T>;
export function replay<T>(source: Source, options: ReplayOptions, work: Work<T>): Done<T>;
export async function replay(source: Source, ...rest: unknown[]): Done<unknown> {
  const [options = {}, work] = optionsAndWork(rest);
  return block(() => ({ ...replaySetup(options as ReplayOptions), replay: pathOf(source) }), work);
}

/** Runs `work` with scripted answers. What has none goes to the block around this, or runs. */
export async function mock<T>(options: MockOptions, work: Work<T>): Done<T> {
  return block((host) => mockSetup(options, host), work) as Done<T>;
}

/** Runs `work` with a fault in the selected steps. A fault uses up no recorded answer. */
export function fault<T>(selector: Selector, kind: ModelFault | ToolFault, work: Work<T>): Done<T>;
export function fault<T>(
  selector: Selector,
  kind: ModelFault | ToolFault,
  options: FaultOptions,
  work: Work<T>,
): Done<T>;
export async function fault(selector: Selector, kind: string, ...rest: unknown[]): Done<unknown> {
  const [options, work] = optionsAndWork(rest);
  return block(
    () => ({ faults: [{ ...(options as object), select: String(selector), kind }] }),
    work,
  );
}

/**
 * Makes each live model call in `work` a miss, or with `false` allows them again. It begins no run,
 * so outside another block its handle has only `result` and the counts.
 */
export function offline<T>(work: Work<T>): Done<T>;
export function offline<T>(blocked: boolean, work: Work<T>): Done<T>;
export async function offline(...rest: unknown[]): Done<unknown> {
  const [blocked = true, work] = optionsAndWork(rest);
  return block(() => ({ offline: blocked }), work);
}

/** Runs `work` under a policy file, or what one would hold. A breach throws `PolicyViolation`. */
export async function policy<T>(rules: Policy, work: Work<T>): Done<T> {
  return block(() => ({ policy: policyData(rules) }), work) as Done<T>;
}

/** Replays `times` times in turn, and counts how often each outcome occurs, the commonest first. */
export function repeat(
  times: number,
  source: Source,
  work: Work<unknown>,
): Promise<Record<string, number>>;
export function repeat(
  times: number,
  source: Source,
  options: ReplayOptions,
  work: Work<unknown>,
): Promise<Record<string, number>>;
export async function repeat(times: number, source: Source, ...rest: unknown[]) {
  const [options = {}, work] = optionsAndWork(rest);
  if (!Number.isInteger(times) || times < 1) throw new UsageError("repeat at least once");
  checked(work);
  const counts = new Map<string, number>();
  let replay = pathOf(source);
  for (let time = 0; time < times; time++) {
    const setup = { ...replaySetup(options as ReplayOptions), replay, fresh: true };
    const trial = await Trial.begin(() => setup);
    // A failure is an outcome like any other.
    await trial.run(work as Work<unknown>).catch(() => undefined);
    const outcome = trial.outcome();
    counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
    // By now the latest run is this one.
    if (replay === "latest") replay = trial.handle.parent ?? replay;
  }
  return Object.fromEntries([...counts].sort(([, a], [, b]) => b - a));
}

/** @internal */
export function replaySetup({ from, live = [], ignore = [], ...rest }: ReplayOptions): object {
  return {
    ...snakeKeys(rest),
    from: from?.toString(),
    live: [live].flat(),
    ignore: [ignore].flat(),
  };
}

async function block(setup: Setup, work: unknown): Done<unknown> {
  const run = checked(work);
  return (await Trial.begin(setup)).run(run);
}

function checked(work: unknown): Work<unknown> {
  if (typeof work === "function") return work as Work<unknown>;
  throw new UsageError('give the function to run last, as in replay("run.jsonl", () => agent())');
}

function optionsAndWork(rest: unknown[]): [unknown, unknown] {
  return rest.length > 1 ? [rest[0], rest[1]] : [undefined, rest[0]];
}

function pathOf(source: Source): string {
  return typeof source === "string" ? source : fileURLToPath(source);
}
