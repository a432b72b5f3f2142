/** Puts requests about a run to the core, and applies the user's functions where it asks. */

import { types } from "node:util";

import { currentScope } from "../context.js";
import { rethrow, UsageError } from "../errors.js";
import { native } from "../native.js";
import type { Subject as NativeSubject } from "../native.js";
import type { Predicate } from "./conditions.js";
import { handles } from "./trial.js";

export interface RunLike {
  toDict(): object;
}

type Reply =
  { result: unknown } | { questions: { key: string; function: number; value: unknown }[] };

export class Subject {
  readonly #native: NativeSubject;

  constructor(run: RunLike) {
    if (typeof (run as Partial<RunLike> | null | undefined)?.toDict !== "function")
      throw new UsageError("expect() takes a run, such as `await new Store().get(id)` gives");
    const json = () => JSON.stringify({ ...run.toDict(), as_it_stands: handles.has(run) });
    this.#native = attempt(() => new native.Subject(json()));
  }

  ask(request: object): unknown {
    const functions: Predicate[] = [];
    const json = JSON.stringify(request, (_, value) => asData(value, functions));
    const answers: Record<string, boolean> = {};
    for (;;) {
      const text = attempt(() => this.#native.ask(json, JSON.stringify(answers), currentScope()));
      const reply = JSON.parse(text) as Reply;
      if ("result" in reply) return reply.result;
      for (const { key, function: number, value } of reply.questions)
        answers[key] ??= truth(functions[number], value);
    }
  }
}

function attempt<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    rethrow(error);
  }
}

export function asData(value: unknown, functions: Predicate[]): unknown {
  if (typeof value === "function") return { $function: functions.push(value as Predicate) - 1 };
  if (typeof value === "string") return value.toWellFormed();
  if (typeof value === "bigint") return Number(value);
  // JSON would drop the one and make the other null, and either would weaken the check.
  if (value === undefined) return null;
  if (typeof value === "number" && !Number.isFinite(value)) return String(value);
  if (typeof value !== "object" || value === null) return value;
  if (types.isRegExp(value)) {
    const flags = value.flags.replace(/[^ims]/g, "");
    return { $matches: flags ? `(?${flags})${value.source}` : value.source };
  }
  if (types.isSet(value)) return [...value];
  if (types.isMap(value)) return Object.fromEntries(value as Map<string, unknown>);
  // As `expect.any(String)` and its kin are in the test runners.
  const matcher = value as { asymmetricMatch?: Predicate };
  if (matcher.asymmetricMatch) return asData(matcher.asymmetricMatch.bind(value), functions);
  return value;
}

function truth(predicate: Predicate | undefined, value: unknown): boolean {
  if (!predicate) throw new UsageError('invalid expectation: the key "$function" is reserved');
  const answer = predicate(value);
  if (types.isPromise(answer))
    throw new UsageError("invalid expectation: a function in it cannot be async");
  return Boolean(answer);
}
