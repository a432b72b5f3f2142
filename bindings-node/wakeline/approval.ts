/** Approvals, and resuming a run. The core decides all of it. */

import { currentScope } from "./context.js";
import { Paused, rethrow, UsageError } from "./errors.js";
import { hookForRules } from "./instrument.js";
import { snakeKeys } from "./names.js";
import { native } from "./native.js";
import { encode } from "./tape.js";
import { Trial, type TrialRun } from "./testing/trial.js";

/** Who approved, and why. */
export interface Decision {
  by: string | null;
  reason: string | null;
}

export interface ResumeOptions {
  approve?: string;
  reject?: string;
  /** Who decided; by default the system's user. */
  by?: string;
  reason?: string;
  /** Runs the steps that were in flight again. */
  retry?: boolean;
  /** By selector, what the steps in flight came to. */
  set?: Record<string, unknown>;
  /** Lets tools that nobody marked run again. */
  rerunInferred?: boolean;
  ignore?: readonly (string | RegExp)[];
}

/** @internal */
export const PAUSED = 3;

/**
 * Pauses the run by throwing `Paused`. On resume it calls `action`, or throws `Rejected`. With the
 * action as a callback, no `catch` and no missing `await` can lead into it.
 */
export function approval<T>(name: string, action: (decision: Decision) => T): Promise<Awaited<T>>;
export function approval<T>(
  name: string,
  options: { summary?: unknown },
  action: (decision: Decision) => T,
): Promise<Awaited<T>>;
export async function approval(name: string, ...rest: unknown[]): Promise<unknown> {
  const [action, options] = [rest.pop(), rest[0] as { summary?: unknown } | undefined];
  if (typeof name !== "string" || typeof action !== "function")
    throw new UsageError('give the guarded action last, as in approval("deploy", { summary }, fn)');
  const asked = native.approval(currentScope(), name, encode(options?.summary));
  const { by, reason } = JSON.parse(await asked.catch(rethrowPausing)) as Decision;
  return (action as (decision: Decision) => unknown)({ by, reason });
}

/** Repeats what `run` finished, and then goes on live. `work` must call the same code. */
export async function resume<T>(
  run: string,
  options: ResumeOptions,
  work: () => T,
): Promise<TrialRun<Awaited<T>>> {
  if (typeof work !== "function") throw new UsageError("give the function to run last");
  return (await beginResume(run, options)).run(work);
}

/** @internal */
export function beginResume(run: string, options: ResumeOptions): Promise<Trial> {
  hookForRules();
  return Trial.begin(() => ({ resume: { run, ...snakeKeys(options) } }));
}

/** @internal If a pause is never caught, the process ends with one line and no stack. */
export function rethrowPausing(thrown: unknown): never {
  try {
    rethrow(thrown);
  } catch (error) {
    const event = "uncaughtExceptionMonitor";
    if (error instanceof Paused && !process.listeners(event).includes(exitQuietly))
      process.prependListener(event, exitQuietly);
    throw error;
  }
}

function exitQuietly(error: unknown): void {
  if (!(error instanceof Paused) || process.listenerCount("uncaughtException") > 0) return;
  process.stderr.write(`wakeline: ${error.message}\n`);
  process.exit(PAUSED);
}
