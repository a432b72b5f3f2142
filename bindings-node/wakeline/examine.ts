/** Diff, diagnosis, feedback and health checks. The core decides all of it. */

import { currentScope } from "./context.js";
import { rethrow, UsageError } from "./errors.js";
import type { Diagnosis, Diff, GroupDiff, HealthCheck } from "./findings.js";
import { camelKeys } from "./names.js";
import { native } from "./native.js";

/** A run, its id or a unique prefix, "latest", or the path of a recording. */
type Subject = string | { id: string } | { toDict(): object };

export interface DiffOptions {
  /** Paths such as "output.total", and patterns between slashes. */
  ignore?: readonly string[];
  /** Lets ids and times count. */
  exact?: boolean;
}

export interface HealthNodeOptions {
  /** The node that gets another try. */
  retry: string;
  /** Where a healthy run goes; by default to the graph's end. */
  proceed?: string;
  /** Where one goes that another try would not help; by default to the end. */
  stop?: string;
  /** The state's list of messages, to which the feedback is added. */
  key?: string;
  maxRetries?: number;
}

/** Compares two runs, or with `steps` one step of each. */
export function diff(
  a: Subject,
  b: Subject,
  options: DiffOptions & { steps?: readonly (string | number)[] | string | number } = {},
): Promise<Diff> {
  return ask({ diff: { ...options, steps: [options.steps ?? []].flat().map(String) } }, [a, b]);
}

/** Compares many runs. Without `failed`, the failures are those that are diagnosed so. */
export function diffGroup(
  runs: readonly Subject[],
  { failed, ...options }: DiffOptions & { failed?: readonly Subject[] } = {},
): Promise<GroupDiff> {
  return ask({ diff_group: { options, failed: failed?.length } }, [...runs, ...(failed ?? [])]);
}

/** Says why a run failed. `judge` also asks a model: the configured one, or this one. */
export function diagnose(
  run: Subject = "latest",
  { judge = false }: { judge?: boolean | string } = {},
): Promise<Diagnosis> {
  return ask({ diagnose: { judge: judge === true ? {} : judge || null } }, [run]);
}

/** Attaches a verdict to a stored run: a score from 0 (bad) to 1, or false or true. */
export async function feedback(
  run: string | { id: string },
  score: number | boolean,
  options: { comment?: string; step?: number } = {},
): Promise<void> {
  const given = { ...options, score: typeof score === "boolean" ? Number(score) : score };
  await ask({ feedback: given }, [typeof run === "string" ? run : run.id]);
}

/** Diagnoses what the current run has done since the last check, and says how to go on. */
export function checkHealth({ maxRetries = 2 } = {}): Promise<HealthCheck> {
  return ask({ check_health: { max_retries: maxRetries } }, []);
}

/** A LangGraph node that retries with the feedback, goes on, or stops. Give it LangGraph's `Command`. */
export function healthNode<T>(
  Command: new (options: { goto: string; update?: Record<string, unknown> }) => T,
  { retry, proceed = "__end__", stop = "__end__", key = "messages", ...rest }: HealthNodeOptions,
): () => Promise<T> {
  return async () => {
    const { action, feedback: content } = await checkHealth(rest);
    if (action !== "retry") return new Command({ goto: action === "continue" ? proceed : stop });
    return new Command({ goto: retry, update: { [key]: [{ role: "user", content }] } });
  };
}

async function ask<T>(request: object, runs: readonly Subject[]): Promise<T> {
  const [texts, options] = [runs.map(text), JSON.stringify(request)];
  const answer = await native.examine(options, texts, currentScope()).catch(rethrow);
  const json = JSON.parse(answer) as unknown;
  const toDict = { value: () => json };
  return Object.defineProperties(typed(json) ?? {}, { toDict, toJSON: toDict }) as T;
}

function text(run: Subject): string {
  if (typeof run === "string") return run;
  const given = Object(run) as { id?: unknown; toDict?: () => object };
  const json = given.toDict?.();
  if (json && "steps" in json) return JSON.stringify(json);
  if (typeof given.id === "string") return given.id;
  throw new UsageError("give a run or its id");
}

/** Renames the members of our own objects, and leaves users' values and rules as they are. */
function typed(json: unknown): unknown {
  if (Array.isArray(json)) return json.map(typed);
  if (typeof json !== "object" || json === null) return json;
  const members = Object.entries(camelKeys(json));
  return Object.fromEntries(
    members.map(([key, value]) => [key, ["a", "b", "rule"].includes(key) ? value : typed(value)]),
  );
}
