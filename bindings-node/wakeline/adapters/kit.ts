/**
 * What adapters are made of. An adapter only describes steps: the calls themselves are made here,
 * and whatever it supplies runs under a guard, so that its failure cannot reach the agent.
 */

import { types } from "node:util";

import { currentScope } from "../context.js";
import type { Answer } from "../gate/answer.js";
import { act, type Call, type Manner, mannerOf } from "../gate/call.js";
import { miss } from "../gate/failures.js";
import { guard } from "../guard.js";
import type { Target } from "../loader.js";
import type { Scope } from "../native.js";
import { withFirstArgumentOnly } from "../steps.js";
import { type Beginning, Step } from "./step.js";

export type AnyFunction = (...args: never[]) => unknown;
export interface Class<T> {
  prototype: T;
}

type Args<F> = F extends (...args: infer A) => unknown ? A : never;
type Result<F> = F extends (...args: never[]) => infer R ? Awaited<R> : never;

export interface Patch extends Target {
  apply(names: object, isLate: boolean): void;
}

interface Outcome<R, Extra extends unknown[] = []> {
  /** Gets the result, once a promise of it has settled. */
  returned?(result: R, ...extra: Extra): void;
  threw?(error: unknown, ...extra: Extra): void;
}

/** A call as a step. Without `returned` its result is the output; without `threw` it fails. */
export interface Plan<R>
  extends Beginning, Outcome<R, [step: Step]>, Pick<Call, "edit" | "shape" | "rescue"> {
  /** By default that of an `async` function, since frameworks await what they call. */
  manner?: Manner;
  /** Runs just before the call, and may still change its arguments. */
  begun?(step: Step): void;
}

/**
 * Calls `apply` once the program has loaded `file`, with the top-level `names` of that file.
 * Assigning to one of them may have no effect if it `isLate`: the file loaded before the hooks.
 */
export function patch<Names extends object>(
  file: RegExp,
  names: (keyof Names & string)[],
  apply: (names: Names, isLate: boolean) => void,
): Patch {
  return { file, names, apply };
}

/** Makes a step of each call of a method for which `describe` has a plan. */
export function intercept<T extends object, K extends keyof T & string>(
  owner: T,
  name: K,
  describe: (args: Args<T[K]>, self: T) => Plan<Result<T[K]>> | undefined,
): void {
  replace(owner, name, (method) => stepped(method, describe as never));
}

/** Shows each call of a method to `see`, which may change its arguments. It makes no step. */
export function observe<T extends object, K extends keyof T & string>(
  owner: T,
  name: K,
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- most need no outcome
  see: (args: Args<T[K]>, self: T) => Outcome<Result<T[K]>> | void,
): void {
  replace(owner, name, (method) => {
    return function (this: T, ...args) {
      const outcome = guard(() => see(args as Args<T[K]>, this));
      if (!outcome) return method.apply(this, args);
      return settle(() => method.apply(this, args), outcome as Outcome<unknown>);
    };
  });
}

/** `fn`, with a step for each call for which `describe` has a plan. */
export function stepped<F extends AnyFunction>(
  fn: F,
  describe: (args: Parameters<F>, self: unknown) => Plan<Result<F>> | undefined,
): F {
  function hooked(this: unknown, ...args: Parameters<F>): unknown {
    const plan = guard(() => describe(args, this));
    const step = plan && guard(() => new Step(plan));
    if (!step) return fn.apply(this, args);
    guard(() => plan.begun?.(step));
    const run = (): unknown => fn.apply(this, args);
    const { answer } = step;
    return settle(
      () => step.run(answer ? () => answered(step, answer, plan, fn, args, run) : run),
      {
        returned(result) {
          if (plan.returned) plan.returned(result as Result<F>, step);
          else step.end(result);
        },
        threw(error) {
          if (plan.threw) plan.threw(error, step);
          else step.fail(error);
        },
      },
    );
  }
  return Object.defineProperty(hooked, "name", { value: fn.name }) as unknown as F;
}

/** Unless its plan says otherwise, a step's input is one of the call's arguments. */
function answered(
  step: Step,
  answer: Answer,
  plan: Plan<never>,
  fn: AnyFunction,
  args: unknown[],
  run: () => unknown,
): unknown {
  const { kind, name, input, shape, rescue } = plan;
  const at = args.indexOf(input);
  const edit = plan.edit ?? (at < 0 ? undefined : (edited: unknown) => (args[at] = edited));
  const declared = mannerOf(fn);
  const manner = plan.manner ?? (declared === "Function" ? "AsyncFunction" : declared);
  const call = { name: `${kind} ${name}`, manner, input, args: [input], run, edit, shape, rescue };
  return act(step.scope, answer, call);
}

/** The `shape` of a call that returns the framework's own machinery, which no value stands for. */
export function unskippable(): never {
  const why =
    "the result of a framework's agent or graph cannot be replaced\n  Set that of a step inside it";
  throw miss(currentScope() as Scope, why);
}

/**
 * A tool's function, whose first argument is the model's, as a `tool` step. One that the user has
 * wrapped keeps the user's step and options.
 */
export function asTool<F extends AnyFunction>(name: string, fn: F): F {
  return withFirstArgumentOnly(fn) ?? stepped(fn, ([input]) => ({ kind: "tool", name, input }));
}

/** Puts `change(method)` in a method's place, with its name and length, and as hidden as it was. */
export function replace<T extends object>(
  owner: T,
  name: keyof T & string,
  change: (method: (...args: unknown[]) => unknown) => (this: T, ...args: unknown[]) => unknown,
): void {
  const method: unknown = owner[name];
  if (typeof method !== "function") throw new TypeError(`there is no function ${name} to hook`);
  const value = Object.defineProperties(change(method as (...args: unknown[]) => unknown), {
    name: { value: method.name },
    length: { value: method.length },
  });
  if (Object.hasOwn(owner, name)) Reflect.set(owner, name, value);
  else Reflect.defineProperty(owner, name, { value, configurable: true, writable: true });
}

/** Returns or throws as `call` does, after telling `outcome`. */
export function settle<T>(call: () => T, outcome: Outcome<Awaited<T>>): T {
  const returned = (result: unknown): unknown => {
    guard(() => outcome.returned?.(result as Awaited<T>));
    return result;
  };
  const threw = (error: unknown): never => {
    guard(() => outcome.threw?.(error));
    throw error;
  };
  let result;
  try {
    result = call();
  } catch (error) {
    threw(error);
  }
  return (types.isPromise(result) ? result.then(returned, threw) : returned(result)) as T;
}
