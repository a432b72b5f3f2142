/** Follows what a function returned to its end: a value, a promise, or a generator. */

import { types } from "node:util";

import { cancel, fail, inside } from "./context.js";
import { native, type Scope } from "./native.js";
import { encode } from "./values.js";

type AnyGenerator =
  Generator<unknown, unknown, unknown> | AsyncGenerator<unknown, unknown, unknown>;
type Result = IteratorResult<unknown, unknown>;

/** Runs `work` as the step `scope`. With `keepOutput` off, its result is not looked into. */
export function follow<T>(scope: Scope, keepOutput: boolean, work: () => T): T {
  let result: T;
  try {
    result = inside(scope, work);
  } catch (error) {
    fail(scope, error);
    throw error;
  }
  if (typeof result === "object" && result !== null) {
    if (isThenable(result)) return followPromise(scope, keepOutput, result) as T;
    if (types.isGeneratorObject(result)) {
      return followGenerator(() => scope, keepOutput, result as AnyGenerator) as T;
    }
  }
  native.end(scope, keepOutput ? encode(result) : undefined);
  return result;
}

function isThenable(value: object): value is PromiseLike<unknown> {
  try {
    return typeof (value as { then?: unknown }).then === "function";
  } catch {
    return false;
  }
}

function followPromise(
  scope: Scope,
  keepOutput: boolean,
  promise: PromiseLike<unknown>,
): PromiseLike<unknown> {
  const resolved = (value: unknown): unknown => {
    native.end(scope, keepOutput ? encode(value) : undefined);
    return value;
  };
  const rejected = (error: unknown): never => {
    fail(scope, error);
    throw error;
  };
  // The caller gets the derived promise, so a rejection that it ignores is still reported, once.
  if (promise.constructor === Promise && Object.keys(promise).length === 0)
    return promise.then(resolved, rejected);
  // One with methods of its own, such as an SDK's `withResponse`, must reach the caller as it is.
  const isNative: boolean = types.isPromise(promise as object);
  if (isNative) {
    promise.then(resolved, fail.bind(undefined, scope));
    return promise;
  }
  // A query builder starts its work when `then` is called, so only the caller may call it.
  const then = promise.then.bind(promise);
  const observed: PromiseLike<unknown>["then"] = (onValue, onError) =>
    new Promise((resolve, reject) => void inside(scope, () => then(resolve, reject)))
      .then(resolved, rejected)
      .then(onValue, onError);
  if (
    !Reflect.defineProperty(promise, "then", {
      value: observed,
      configurable: true,
      writable: true,
    })
  )
    resolved(undefined);
  return promise;
}

/** Makes the step current only while the generator runs. `begin` is called when it first does. */
export function followGenerator(
  begin: () => Scope,
  keepOutput: boolean,
  generator: AnyGenerator,
): AnyGenerator {
  let begun: Scope | undefined;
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
    else native.end(scope, encode(returned ?? []));
    return result;
  }

  for (const method of ["next", "return", "throw"] as const) {
    const resume = generator[method].bind(generator) as (
      value: unknown,
    ) => Result | Promise<Result>;
    const observed = (value: unknown): Result | Promise<Result> => {
      const scope = (begun ??= begin());
      const failed = (error: unknown): never => {
        if (!ended) fail(scope, error);
        ended = true;
        throw error;
      };
      stopped ||= method === "return";
      try {
        const result = inside(scope, () => resume(value));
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
