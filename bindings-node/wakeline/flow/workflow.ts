/** Declares a workflow, and calls its states. The core says which comes next. */

import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import { beginResume, type ResumeOptions } from "../approval.js";
import { rethrow, UsageError, WorkflowError } from "../errors.js";
import { snakeKeys } from "../names.js";
import { native, type NativeFlow } from "../native.js";
import { run, type RunOptions, step } from "../steps.js";
import { encode } from "../tape.js";
import { call, Context, type Model } from "./context.js";

export const END = "END";

export interface WorkflowOptions {
  version?: string | number;
  /** By default the first state. */
  start?: string;
  /** In seconds. */
  timeout?: number;
  maxTransitions?: number;
  model?: Model;
}

export interface StateOptions {
  to: string | readonly string[];
  retries?: number;
}

export interface Result<S> {
  /** Of the run. */
  id: string;
  state: S;
  path: string[];
}

export interface Problem {
  kind: "unknown" | "unreachable" | "dead_end" | "invalid";
  state: string | null;
  message: string;
}

type Work<S> = (context: Context<S>) => unknown;
/** A state's step gives this. */
interface Output {
  update?: object;
  goto?: string | null | undefined;
}
interface Position {
  state: string | null;
  path: string[];
  /** Seconds. */
  left: number | null;
}

const MAX_TIMER_MS = 2 ** 31 - 1;

export class Workflow<S extends object = Record<string, unknown>> {
  readonly #states: object[] = [];
  readonly #works = new Map<string, Work<S>>();
  #given: unknown;

  constructor(
    readonly name: string,
    { version, ...options }: WorkflowOptions = {},
  ) {
    this.#given = {
      ...snakeKeys(options),
      name,
      version: version?.toString(),
      states: this.#states,
    };
  }

  /** The workflow in a YAML or JSON file. */
  static load(path: string | URL): Workflow {
    const file = path instanceof URL ? fileURLToPath(path) : path;
    const workflow = new Workflow((JSON.parse(open(file).describe()) as { name: string }).name);
    workflow.#given = resolve(file);
    return workflow;
  }

  /** Declares a state. It returns one of `to`, or nothing if there is only one. */
  state(name: string, { to, retries = 0 }: StateOptions, work: Work<S>): this {
    if (typeof this.#given === "string")
      throw new UsageError("a workflow from a file takes no more states");
    this.#states.push({ name, to: [to].flat(), retries });
    this.#works.set(name, work);
    return this;
  }

  /** Its problems. No state is run. */
  validate(): Problem[] {
    return this.describe().problems;
  }

  /** It as a Mermaid flowchart. */
  graph(): string {
    return this.describe().mermaid;
  }

  /** Walks it from `inputs`, as a run with these options. An approval throws `Paused`. */
  run(inputs: Partial<S> = {}, options: RunOptions = {}): Promise<Result<S>> {
    return this.walk(inputs, options, () => undefined);
  }

  /** Goes on with a run of it that paused or died, on the inputs that it had. */
  async resume(id: string, options: ResumeOptions = {}): Promise<Result<S>> {
    const trial = await beginResume(id, options);
    return (await trial.run(() => this.run(trial.input ?? {}))).result;
  }

  /** @internal */
  describe(): { problems: Problem[]; mermaid: string } {
    return JSON.parse(open(this.#given).describe()) as { problems: Problem[]; mermaid: string };
  }

  /** @internal */
  async walk(
    inputs: Partial<S>,
    options: RunOptions,
    began: (id: string) => void,
  ): Promise<Result<S>> {
    const flow = open(this.#given);
    const result = { id: "", state: { ...inputs } as S, path: [] as string[] };
    await run(this.name, { ...options, input: inputs }, async ({ id }) => {
      began((result.id = id));
      let at = await call<Position>(flow, { begin: {} });
      while (at.state !== null) {
        const [state, goto] = await this.#try(flow, at.state, at.left, result.state);
        result.state = state;
        at = await call<Position>(flow, { advance: { goto } });
      }
      result.path = at.path;
      return result.state;
    });
    return result;
  }

  async #try(
    flow: NativeFlow,
    name: string,
    left: number | null,
    state: S,
  ): Promise<[S, Output["goto"]]> {
    const timeout = new AbortController();
    const timer =
      left === null
        ? undefined
        : setTimeout(
            () => {
              timeout.abort();
            },
            Math.min(1000 * left + 1, MAX_TIMER_MS),
          );
    const expired = new Promise((expire) => {
      timeout.signal.onabort = expire;
    }).then(() => call<never>(flow, { expire: {} }));
    // It may come during a pause between attempts, when nothing waits for it.
    expired.catch(() => undefined);
    try {
      for (let attempt = 1; ; attempt++) {
        try {
          return await Promise.race([
            this.#visit(flow, name, state, attempt, timeout.signal),
            expired,
          ]);
        } catch (error) {
          if (timeout.signal.aborted) await expired;
          const pause = await call<number | null>(flow, {
            retry: { class: error instanceof Error ? error.name : "" },
          });
          if (pause === null) throw error;
          await sleep(1000 * pause);
        }
      }
    } finally {
      clearTimeout(timer);
    }
  }

  /** One attempt, as a step: its input is the state, and its output what changed. */
  async #visit(
    flow: NativeFlow,
    name: string,
    state: S,
    attempt: number,
    signal: AbortSignal,
  ): Promise<[S, Output["goto"]]> {
    const work = this.#works.get(name);
    const ran: { after?: S } = {};
    const visit = step(name, async (before: S): Promise<Output> => {
      if (!work) {
        const output = await call<Output>(flow, { visit: { state: before } });
        ran.after = { ...before, ...output.update };
        return output;
      }
      // On a copy, so that a failed attempt leaves nothing behind.
      const context = new Context(flow, copy(before) as S, attempt, signal);
      const goto = (await work(context)) ?? null;
      if (goto !== null && typeof goto !== "string")
        throw new WorkflowError(
          `"${name}" must return the name of a state, not ${typeof goto}`,
          "workflow",
        );
      ran.after = context.state;
      const keys = await call<string[]>(flow, { compare: { before, after: context.state } });
      const changed = Object.entries(context.state).filter(([key]) => keys.includes(key));
      return { update: Object.fromEntries(changed), goto };
    });
    // A rule may have given the output, and the state not have run.
    const given = (await visit(state)) as Output | string | null;
    const { update, goto } =
      typeof given === "string" ? { update: {}, goto: given } : (given ?? {});
    return [ran.after ?? { ...state, ...update }, goto];
  }
}

function open(given: unknown): NativeFlow {
  try {
    return new native.Flow(encode(given));
  } catch (error) {
    rethrow(error);
  }
}

/** Plain objects, arrays, maps, sets and dates are copied. Any other instance, such as a client, is shared. */
function copy(value: unknown, copies = new Map<unknown, object>()): unknown {
  if (copies.has(value)) return copies.get(value);
  const kind = (Object(value) as object).constructor;
  if (kind === Date) return new Date(value as Date);
  if (kind === Set) return new Set(value as Set<unknown>);
  if (kind === Map) {
    const map = new Map();
    copies.set(value, map);
    for (const [key, member] of value as Map<unknown, unknown>) map.set(key, copy(member, copies));
    return map;
  }
  const isPlain =
    typeof value === "object" &&
    value !== null &&
    Object.getPrototypeOf(value) === Object.prototype;
  if (!isPlain && !Array.isArray(value)) return value;
  const fresh = isPlain ? {} : [];
  copies.set(value, fresh);
  for (const [key, member] of Object.entries(value))
    Object.defineProperty(fresh, key, {
      value: copy(member, copies),
      writable: true,
      enumerable: true,
      configurable: true,
    });
  return fresh;
}
