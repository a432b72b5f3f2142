/** The errors that wakeline throws. Recording itself throws none. */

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

const classes = [
  WakelineError,
  StoreError,
  StoreKeyError,
  RunLookupError,
  UsageError,
  RecordingError,
];

/** @internal Throws what the native module threw, as the class that it names. */
export function rethrow(thrown: unknown): never {
  const [name, code, ...message] = (thrown as Error).message.split("\0");
  const Class = classes.find((known) => known.name === name);
  throw Class ? new Class(message.join("\0"), code) : new UsageError((thrown as Error).message);
}
