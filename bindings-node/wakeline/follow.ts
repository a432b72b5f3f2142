/** Follows what a function returned to its end: a value, a promise, or a generator. */

import { types } from "node:util";

import { cancel, fail, inside, storage } from "./context.js";
import { type Encoded, native, type Scope } from "./native.js";
import { encode, encodeExactly } from "./tape.js";
import { isThenable } from "./values.js";

export type AnyGenerator =
  Generator<unknown, unknown, unknown> | AsyncGenerator<unknown, unknown, unknown>;
type Result = IteratorResult<unknown, unknown>;
type Method = (...args: unknown[]) => unknown;

/**
 * What is kept of a result. A replay needs more than its value: "exactly" tells `undefined` from
 * `null`, and "manner" also whether it came as a promise, for a function that does not declare that.
 */
export type Keep = "nothing" | "value" | "exactly" | "manner";

/** Runs `work` as the step `scope`. */
export function follow<T>(scope: Scope, keep: Keep, work: () => T): T {
  let result: T;
  try {
    result = inside(scope, work);
  } catch (error) {
    fail(scope, error);
    throw error;
  }
  return followResult(scope, keep, result);
}

/** Ends `scope` when `result` is complete. */
export function followResult<T>(scope: Scope, keep: Keep, result: T): T {
  if (typeof result === "object" && result !== null) {
    if (isThenable(result)) return followPromise(scope, keep, result) as T;
    if (types.isGeneratorObject(result)) {
      return followGenerator(() => [scope], keep, result as AnyGenerator) as T;
    }
  }
  native.end(scope, kept(keep, result));
  return result;
}

function kept(keep: Keep, value: unknown): Encoded {
  if (keep === "nothing") return undefined;
  return keep === "value" ? encode(value) : encodeExactly(value);
}

function followPromise(
  scope: Scope,
  keep: Keep,
  promise: PromiseLike<unknown>,
): PromiseLike<unknown> {
  const resolved = (value: unknown): unknown => {
    native.end(scope, keep === "manner" ? encode(value, "promise") : kept(keep, value));
    return value;
  };
  const rejected = (error: unknown): never => {
    fail(scope, error, keep === "manner" ? encode(null, "promise") : undefined);
    throw error;
  };
  if (promise.constructor !== Promise && !isForeignPromise(promise)) {
    followThenable(scope, promise, resolved, rejected);
    return promise;
  }
  // The caller gets the derived promise, so a rejection that it ignores is still reported, once.
  if (Object.keys(promise).length === 0) return promise.then(resolved, rejected);
  // One with members of its own must reach the caller as it is. Nothing tells whether the caller
  // handles it, and an ignored rejection that goes unreported does less harm than a false crash.
  promise.then(resolved, fail.bind(undefined, scope));
  return promise;
}

/** An ordinary promise of another realm, as Node's own are to a test under Jest. */
function isForeignPromise(value: object): boolean {
  if (!types.isPromise(value)) return false;
  const above = Object.getPrototypeOf(Object.getPrototypeOf(value)) as object | null;
  return above !== null && Object.getPrototypeOf(above) === null;
}

/**
 * A query builder starts its work when `then` is called, and an SDK's promise reads the response's
 * body then. So only the caller may call it, and the step ends by the first way that the caller
 * asks for the result.
 */
function followThenable(
  scope: Scope,
  thenable: PromiseLike<unknown>,
  resolved: (value: unknown) => unknown,
  rejected: (error: unknown) => never,
): void {
  const call = (object: unknown, name: string, args: unknown[]): unknown =>
    Reflect.apply(Reflect.get(object as object, name) as Method, object, args);

  function then(onValue?: unknown, onError?: unknown): unknown {
    const outside = storage.getStore();
    const callbacks = [
      (value: unknown): unknown => {
        resolved(value);
        return typeof onValue === "function"
          ? storage.run(outside, onValue as Method, value)
          : value;
      },
      (error: unknown): unknown => {
        if (typeof onError !== "function") return rejected(error);
        fail(scope, error);
        return storage.run(outside, onError as Method, error);
      },
    ];
    return inside(scope, () => call(thenable, "then", callbacks));
  }

  const endsWith =
    (name: string, output: (value: unknown) => unknown): Method =>
    (...args) => {
      const result = inside(scope, () => call(thenable, name, args));
      if (!types.isPromise(result)) {
        resolved(undefined);
        return result;
      }
      return result.then((value) => {
        resolved(output(value));
        return value;
      }, rejected);
    };

  const ways: Record<string, Method> = {
    then,
    catch: (...args) => call(then(), "catch", args),
    finally: (...args) => call(then(), "finally", args),
    withResponse: endsWith("withResponse", (both) => (both as { data?: unknown } | null)?.data),
    asResponse: endsWith("asResponse", () => undefined),
    exec: endsWith("exec", (value) => value),
  };
  if (!interceptOnce(thenable, ways)) resolved(undefined);
}

/** Stands in for those of `methods` that `object` has, until one is called. False if it cannot. */
function interceptOnce(object: object, methods: Record<string, Method>): boolean {
  const before = new Map<string, PropertyDescriptor | undefined>();
  function restore(): void {
    for (const [name, own] of before) {
      if (own) Reflect.defineProperty(object, name, own);
      else Reflect.deleteProperty(object, name);
    }
    before.clear();
  }
  try {
    for (const [name, method] of Object.entries(methods)) {
      if (typeof Reflect.get(object, name) !== "function") continue;
      const value: Method = (...args) => {
        restore();
        return method(...args);
      };
      before.set(name, Object.getOwnPropertyDescriptor(object, name));
      Object.defineProperty(object, name, { value, configurable: true, writable: true });
    }
    return true;
  } catch {
    restore();
    return false;
  }
}

/**
 * Makes the step current only while the generator runs. `begin` is called when it first does, and
 * may give another to run in its place.
 */
export function followGenerator(
  begin: () => [Scope, AnyGenerator?],
  keep: Keep,
  generator: AnyGenerator,
): AnyGenerator {
  const keepOutput = keep !== "nothing";
  let begun: ReturnType<typeof begin> | undefined;
  let yielded = false;
  let stopped = false;
  let ended = false;

  function produced(scope: Scope, result: Result): Result {
    if (ended) return result;
    if (result.done !== true) {
      yielded = true;
      if (keepOutput) native.item(scope, encode(result.value));
      return result;
    }
    ended = true;
    const returned = keepOutput ? result.value : undefined;
    if (yielded && !stopped && returned !== undefined)
      native.annotate(scope, encode({ metadata: { returned } }), undefined);
    if (stopped) cancel(scope);
    else native.end(scope, returned == null ? encode([], "generator") : encode(returned));
    return result;
  }

  for (const method of ["next", "return", "throw"] as const) {
    const own = generator[method].bind(generator) as (value: unknown) => Result | Promise<Result>;
    const observed = (value: unknown): Result | Promise<Result> => {
      const [scope, standIn] = (begun ??= begin());
      const failed = (error: unknown): never => {
        if (!ended) fail(scope, error);
        ended = true;
        throw error;
      };
      stopped ||= method === "return";
      try {
        const result = inside(scope, () => (standIn ? standIn[method](value) : own(value)));
        return "then" in result
          ? result.then((next) => produced(scope, next), failed)
          : produced(scope, result);
      } catch (error) {
        return failed(error);
      }
    };
    Object.defineProperty(generator, method, {
      value: observed,
      configurable: true,
      writable: true,
    });
  }
  return generator;
}
