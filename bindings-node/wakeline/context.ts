/** Which run or step is current, and how one ends in an error. */

import { AsyncLocalStorage } from "node:async_hooks";

import { type Encoded, native, type Scope } from "./native.js";
import { encode } from "./tape.js";
import { errorType, isError } from "./values.js";

export interface Context {
  readonly scope: Scope | undefined;
  /** What is being sent, by which a wrapper beneath another knows that the request is recorded. */
  readonly sending: { readonly url: string; readonly body: unknown } | undefined;
}

export const storage = new AsyncLocalStorage<Context | undefined>();

let ambient: Context | undefined;

export function currentContext(): Context | undefined {
  return storage.getStore() ?? ambient;
}

export function currentScope(): Scope | undefined {
  return currentContext()?.scope;
}

/** Makes `scope` current wherever no other is, for a test runner that runs one test at a time. */
export function setAmbient(scope: Scope | undefined): void {
  ambient = scope && { scope, sending: undefined };
}

/** Calls `work` with `scope` current. */
export function inside<T>(scope: Scope, work: () => T): T {
  return storage.run({ scope, sending: undefined }, work);
}

/** Ends `scope` as `thrown` ends it. */
export function fail(scope: Scope, thrown: unknown, output?: Encoded): void {
  const error = describeError(thrown);
  if (error.type === "AbortError" || error.type === "APIUserAbortError") cancel(scope);
  else native.stop(scope, "error", encode(error), output);
}

export function cancel(scope: Scope): void {
  native.stop(scope, "cancelled", undefined);
}

export function encodeError(thrown: unknown): Encoded {
  return thrown === undefined ? undefined : encode(describeError(thrown));
}

export function describeError(thrown: unknown): { type: string; message: string; stack?: string } {
  try {
    if (!isError(thrown)) return { type: "Error", message: text(thrown) };
    const cause = isError(thrown.cause) ? `\nCaused by ${text(thrown.cause.stack)}` : "";
    return {
      type: text(errorType(thrown)),
      message: text(thrown.message),
      stack: text(thrown.stack ?? "") + cause,
    };
  } catch {
    return { type: "Error", message: "<unprintable>" };
  }
}

function text(value: unknown): string {
  const printable: unknown = typeof value === "object" ? JSON.stringify(value) : value;
  return String(printable);
}
