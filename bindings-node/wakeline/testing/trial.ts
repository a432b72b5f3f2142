/** One `record`, `replay`, `mock`, `fault` or `offline` block, and the handle on its run. */

import { types } from "node:util";

import { currentScope, encodeError, inside } from "../context.js";
import { PolicyViolation, ReplayMiss, rethrow } from "../errors.js";
import { hosts } from "../gate/hosts.js";
import { modulesHooked } from "../modules.js";
import { camelKeys } from "../names.js";
import { native, type NativeTrial, type Scope } from "../native.js";
import { flush } from "../process.js";
import type { Run } from "../runs.js";
import { toRun } from "../store.js";
import { encode } from "../tape.js";
import { lendKeys } from "./keys.js";

/** What the steps that were served had cost when they were recorded. */
export interface Saved {
  tokens: number;
  costUsd: number | null;
  durationMs: number;
}

/** The run of a block, read from the store when it is first needed. Counts come with its end. */
export interface TrialRun<T = unknown> extends Readonly<Run> {
  /** What the block returned. */
  readonly result: T;
  /** How many steps a recording or a mock answered. */
  readonly served: number;
  /** How many model calls, tools and requests really ran. */
  readonly live: number;
  /** The answers that nothing asked for. */
  readonly unused: string[];
  readonly saved: Saved;
}

/** @internal How a block ended. */
export type Ending =
  | { status: "ok"; result?: unknown }
  | { status: "error"; error: unknown }
  | { status: "cancelled" };

/** @internal Gives the options as the core reads them, where `host` numbers the user's objects. */
export type Setup = (host: (given: unknown) => number) => object;

interface Report extends Pick<TrialRun, "served" | "live" | "unused"> {
  failure: string | null;
  violation: string | null;
  warnings: string[];
  saved: object;
}

const STORED = [
  ...["name", "status", "startedAt", "durationMs", "tags", "metadata", "input", "output", "error"],
  ...["masked", "session", "user", "requestId", "complete", "parent", "usage", "costUsd", "steps"],
] as Exclude<keyof Run, "toDict">[];

export const handles = new WeakSet<object>();
let lastHost = 0;

/** @internal */
export class Trial {
  readonly handle: TrialRun;
  readonly #native: NativeTrial;
  readonly #hosts: number[] = [];
  readonly #blamed: unknown[] = [];
  readonly #returnKeys: () => void;
  #isOpen = true;
  #finished: Run | undefined;

  private constructor(parent: Scope | undefined, setup: Setup) {
    const host = (given: unknown): number => {
      hosts.set(++lastHost, { given, blame: (error) => this.#blamed.push(error) });
      this.#hosts.push(lastHost);
      return lastHost;
    };
    try {
      this.#native = new native.Trial(parent, JSON.stringify(setup(host), spellPatterns));
    } catch (error) {
      for (const number of this.#hosts) hosts.delete(number);
      rethrow(error);
    }
    this.#returnKeys = lendKeys(this.#native.keys);
    this.#native.warnings.forEach(warn);
    this.handle = this.#makeHandle();
  }

  static async begin(setup: Setup): Promise<Trial> {
    const parent = currentScope();
    await modulesHooked();
    return new Trial(parent, setup);
  }

  /** Of the run that it resumes. */
  get input(): unknown {
    return JSON.parse(this.#native.input ?? "null") as unknown;
  }

  get scope(): Scope {
    return this.#native.scope;
  }

  /** Runs `work` as the block, and ends the trial. */
  async run<T>(work: (run: TrialRun<undefined>) => T): Promise<TrialRun<Awaited<T>>> {
    let ending: Ending;
    try {
      const result = await inside(this.scope, () => work(this.handle as TrialRun<undefined>));
      // Blocks nest, and then the outer one's result is not the inner one's handle.
      const isHandle = handles.has(result as object);
      ending = { status: "ok", result: isHandle ? (result as TrialRun).result : result };
    } catch (error) {
      ending = { status: "error", error };
    }
    await this.end(ending);
    if (ending.status === "error") throw ending.error;
    return this.handle as TrialRun<Awaited<T>>;
  }

  /** Throws for a miss or a mock's own failure, whatever the block made of it. */
  async end(ending: Ending): Promise<void> {
    try {
      this.#close(ending);
    } finally {
      // Test runners kill their workers, which leaves no time to store the run at exit.
      if (this.#native.id !== null) await flush();
    }
  }

  /** One line, which is the same for runs that went alike. */
  outcome(): string {
    return typed(() => this.#native.outcome());
  }

  #close(ending: Ending): void {
    if (this.#blamed.length > 0) ending = { status: "error", error: this.#blamed[0] };
    const { error, result } = ending as { error?: unknown; result?: unknown };
    this.#isOpen = false;
    this.#returnKeys();
    for (const number of this.#hosts) hosts.delete(number);
    const { failure, violation, warnings, saved, served, live, unused } = JSON.parse(
      typed(() => this.#native.end(ending.status, encodeError(error), encode(result))),
    ) as Report;
    Object.assign(this.handle, { served, live, unused, result, saved: camelKeys(saved) });
    if (this.#blamed.length > 0) throw error;
    if (violation !== null)
      throw Object.assign(new PolicyViolation(violation), causedBy(error, violation));
    if (failure !== null) throw Object.assign(new ReplayMiss(failure), causedBy(error, failure));
    warnings.forEach(warn);
  }

  #makeHandle(): TrialRun {
    const saved = { tokens: 0, costUsd: 0, durationMs: 0 };
    const handle = { id: this.#native.id, served: 0, live: 0, unused: [], saved };
    const toDict = { value: () => this.#read().toDict() };
    for (const name of STORED)
      Object.defineProperty(handle, name, { get: () => this.#read()[name] });
    handles.add(Object.defineProperties(handle, { toDict, toJSON: toDict }));
    return handle as unknown as TrialRun;
  }

  #read(): Run {
    if (this.#finished) return this.#finished;
    const run = toRun(JSON.parse(typed(() => this.#native.run())) as Record<string, unknown>);
    // The run of an inner block goes on after it.
    if (!this.#isOpen && run.status !== "running") this.#finished = run;
    return run;
  }
}

function typed(call: () => string): string {
  try {
    return call();
  } catch (error) {
    rethrow(error);
  }
}

function causedBy(error: unknown, failure: string): { cause?: unknown } {
  const isSame = error instanceof Error && error.message === failure;
  return error === undefined || isSame ? {} : { cause: error };
}

function spellPatterns(_: string, value: unknown): unknown {
  if (!types.isRegExp(value)) return value;
  const flags = value.flags.replace(/[^ims]/g, "");
  return `/${flags && `(?${flags})`}${value.source}/`;
}

function warn(warning: string): void {
  process.emitWarning(warning, "WakelineWarning");
}
