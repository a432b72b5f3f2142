/** Acts out an answer for a step that is a call of a function. */

import { setTimeout } from "node:timers/promises";
import { types } from "node:util";

import type { Scope } from "../native.js";
import { encode } from "../tape.js";
import { isError, isThenable } from "../values.js";
import { type Answer, hasRootTag } from "./answer.js";
import { edited } from "./edit.js";
import { miss, raised } from "./failures.js";
import { askModel, hosts, resume } from "./hosts.js";
import { rebuild } from "./rebuild.js";

type Items = Iterable<unknown, unknown>;

export type Manner = "Function" | "AsyncFunction" | "GeneratorFunction" | "AsyncGeneratorFunction";

export interface Call {
  /** For messages, as in "tool search". */
  name: string;
  manner: Manner;
  /** What was recorded as its input. */
  input: unknown;
  /** What a mock's function is called with. */
  args: unknown[];
  run(): unknown;
  /** Makes `run` use another input. Absent if it cannot. */
  edit?: ((input: unknown) => void) | undefined;
  /** Turns a result that was not really had into what the caller expects. */
  shape?: ((value: unknown) => unknown) | undefined;
  /** For a caller that is told of failures by a result. Gets what was recorded beside the error. */
  rescue?: ((error: Error, output: unknown) => unknown) | undefined;
}

/** How `fn` was declared. Unlike `util.types`, this sees through `bind` and through our wrappers. */
export function mannerOf(fn: object): Manner {
  return (fn as { [Symbol.toStringTag]?: Manner })[Symbol.toStringTag] ?? "Function";
}

/** Returns or throws in place of `call.run()`, in the same manner. */
export function act(scope: Scope, answer: Answer, call: Call): unknown {
  const { wait } = answer;
  const now = (): unknown => perform(scope, answer, call);
  const later = async (): Promise<unknown> => {
    if (wait) await setTimeout(1000 * wait);
    return now();
  };
  if (call.manner === "AsyncGeneratorFunction") {
    return (async function* () {
      return yield* itemsOf(await later());
    })();
  }
  if (call.manner === "GeneratorFunction") {
    return (function* () {
      block(wait);
      return yield* itemsOf(now());
    })();
  }
  const isAsync = call.manner === "AsyncFunction" || hasRootTag(answer, "promise");
  if (isAsync && !hasRootTag(answer, "generator")) return later();
  // Only its result tells whether a plain function could have waited without blocking.
  const result = now();
  if (wait && isThenable(result))
    return Promise.resolve(result).finally(() => setTimeout(1000 * wait));
  block(wait);
  return result;
}

function perform(scope: Scope, answer: Answer, call: Call): unknown {
  const { name, shape = (value: unknown) => value } = call;
  const next = (following: Answer): unknown => perform(scope, following, call);
  const handOn = (result: unknown, finish = (value: unknown) => value): unknown =>
    answer.then ? whole(result, (tape) => next(resume(answer, tape))) : finish(result);

  switch (answer.do) {
    case "proceed":
      if (answer.edits) {
        if (!call.edit) throw miss(scope, `${name} takes no arguments that could be edited`);
        call.edit(edited(call.input, answer.edits));
      }
      return handOn(retried(call, answer.retries ?? []));
    case "wait": {
      const again = (): unknown => next(resume(answer, undefined));
      if (call.manner.startsWith("Async")) return setTimeout(1000 * answer.seconds).then(again);
      block(answer.seconds);
      return again();
    }
    case "host":
      if (answer.arguments) return after(askModel(answer), next);
      return handOn(mocked(hosts.get(answer.host)?.given, call.args), (it) => after(it, shape));
    case "return": {
      const value = rebuild(scope, name, answer);
      if (hasRootTag(answer, "generator")) return generate(value as Items, () => answer.returned);
      // A generator that yielded nothing has what it returned as its output.
      const isReturned = answer.source === "replay" && call.manner.includes("Generator");
      return isReturned ? generate([], () => value) : shape(value);
    }
    case "raise": {
      const fail = (): unknown => {
        if (call.rescue && !["miss", "policy", "paused"].includes(answer.cause))
          return call.rescue(raised(answer), answer.value);
        throw raised(answer);
      };
      if (!hasRootTag(answer, "generator")) return fail();
      return generate(rebuild(scope, name, answer) as Items, fail);
    }
    case "respond":
      throw miss(scope, `${name} was recorded as an HTTP request`);
  }
}

function retried(call: Call, [pause, ...rest]: number[]): unknown {
  if (pause === undefined) return call.run();
  const again = (): unknown => retried(call, rest);
  try {
    const result = call.run();
    return types.isPromise(result)
      ? result.catch(() => setTimeout(1000 * pause).then(again))
      : result;
  } catch {
    block(pause);
    return again();
  }
}

function mocked(given: unknown, args: unknown[]): unknown {
  if (isError(given)) throw given;
  if (typeof given !== "function") return given;
  if (given === Error || given.prototype instanceof Error)
    throw new (given as ErrorConstructor)("a mocked error");
  return Reflect.apply(given, undefined, args);
}

/** Stays synchronous if `result` is. An answer has a `then` of its own, which is no function. */
function after<T>(result: T | Promise<T>, use: (value: T) => unknown): unknown {
  return isThenable(result) ? Promise.resolve(result).then(use) : use(result);
}

/** Gives `use` all of a result, which may be a promise or a generator, encoded. */
function whole(result: unknown, use: (tape: string | undefined) => unknown): unknown {
  if (!types.isGeneratorObject(result)) return after(result, (value) => use(encode(value)));
  const useItems = (items: unknown[]): unknown => use(encode(items, "generator"));
  if (Symbol.iterator in (result as object)) return useItems([...result]);
  return (async function* () {
    const items = [];
    for await (const item of result as unknown as AsyncIterable<unknown>) items.push(item);
    return yield* itemsOf(useItems(items));
  })();
}

function itemsOf(result: unknown): Items {
  return types.isGeneratorObject(result) || Array.isArray(result) ? result : [result];
}

/** A recording does not say which kind of generator it was, so this serves as either. */
function generate(items: Items, end: () => unknown): Generator {
  const generator = (function* () {
    yield* items;
    return end();
  })();
  return Object.assign(generator, { [Symbol.asyncIterator]: () => generator });
}

function block(seconds: number | undefined): void {
  if (seconds) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000 * seconds);
}
