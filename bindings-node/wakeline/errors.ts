/** The errors that wakeline throws. Recording itself throws none. */

import { camelKeys } from "./names.js";

/** The base of wakeline's errors. `code` is stable; the message is for people. */
export class WakelineError extends Error {
  constructor(
    message: string,
    readonly code: string = "usage",
  ) {
    super(message);
    this.name = new.target.name;
  }
}

/** The store is missing, damaged, locked, or of a newer format. */
export class StoreError extends WakelineError {}

/** The store is sealed, and the key is missing or wrong. */
export class StoreKeyError extends StoreError {}

/** No run has that id, or several start with that prefix. */
export class RunLookupError extends WakelineError {}

/** An argument or a setting is not valid. */
export class UsageError extends WakelineError {}

/** A recording is missing, damaged, or of a newer format. */
export class RecordingError extends WakelineError {}

/** A step had no answer in a replay or a mock, and was not allowed to go live. */
export class ReplayMiss extends WakelineError {
  constructor(message: string) {
    super(message, "replay_miss");
  }
}

/** A policy stopped a step, or the finished run breaks it. */
export class PolicyViolation extends WakelineError {
  constructor(message: string) {
    super(message, "policy_violation");
  }
}

/** An injected failure. `status` is the HTTP status that it stands for. */
export class FaultError extends WakelineError {
  constructor(
    message: string,
    readonly status?: number,
  ) {
    super(message, "fault");
  }
}

/** Stands for a recorded error whose class is neither built in nor registered, and has its `name`. */
export class RecordedError extends WakelineError {
  constructor(type: string, message: string) {
    super(message, "recorded");
    this.name = type;
  }
}

/** The run `runId` waits for an approval. Uncaught, it ends the process with status 3. */
export class Paused extends WakelineError {
  constructor(
    message: string,
    code = "paused",
    readonly runId = "",
  ) {
    super(message, code);
  }
}

/** An approval was refused, `by` someone and for a `reason`. */
export class Rejected extends WakelineError {
  readonly by: string | null = null;
  readonly reason: string | null = null;
}

/** A workflow left its transitions, ran out of time, or got no valid reply from its model. */
export class WorkflowError extends WakelineError {}

const classes = [
  Paused,
  Rejected,
  WorkflowError,
  ReplayMiss,
  PolicyViolation,
  WakelineError,
  StoreError,
  StoreKeyError,
  RunLookupError,
  UsageError,
  RecordingError,
];

/** @internal Throws what the native module threw, as the class that it names. */
export function rethrow(thrown: unknown): never {
  const [name, code, details = "{}", ...message] = (thrown as Error).message.split("\0");
  const Class = classes.find((known) => known.name === name);
  if (!Class) throw new UsageError((thrown as Error).message);
  throw Object.assign(
    new Class(message.join("\0"), code),
    camelKeys(JSON.parse(details) as object),
  );
}
