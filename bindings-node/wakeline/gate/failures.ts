/** The errors with which an answered step fails. */

import { FaultError, Paused, PolicyViolation, RecordedError, ReplayMiss } from "../errors.js";
import { native, type Scope } from "../native.js";
import type { Raise } from "./answer.js";
import { registered } from "./classes.js";

const BUILT_IN = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

/** For an answer that cannot be acted out. Its trial fails even if this error is swallowed. */
export function miss(scope: Scope, why: string): ReplayMiss {
  return new ReplayMiss(native.miss(scope, why));
}

export function raised({ cause, message, type = "Error", status, run }: Raise): Error {
  switch (cause) {
    case "timeout":
      return Object.assign(new Error(message), { name: "TimeoutError" });
    case "connection":
      return Object.assign(new Error(message), { code: "ECONNRESET" });
    case "recorded":
      return recordedError(type, message);
    case "fault":
      return new FaultError(message, status);
    case "miss":
      return new ReplayMiss(message);
    case "paused":
      return new Paused(message, "paused", run);
    case "policy":
      return new PolicyViolation(message);
  }
}

export function recordedError(type: string, message: string): Error {
  const known = registered(type);
  if (known?.revive) return known.revive({ type, message }) as Error;
  const Class = (known?.Class ?? BUILT_IN.find(({ name }) => name === type)) as
    ErrorConstructor | undefined;
  if (!Class) return new RecordedError(type, message);
  // Many classes get their `name` in their constructor, which may want other arguments.
  let error: Error;
  try {
    error = new Class(message);
  } catch {
    error = Reflect.construct(Error, [], Class);
  }
  return Object.defineProperty(error, "message", { value: message, writable: true });
}
