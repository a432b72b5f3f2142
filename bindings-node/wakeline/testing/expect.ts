/** Expectations on a run, as a chain. The core judges them and words the failures. */

import { fileURLToPath } from "node:url";

import { UsageError, WakelineError } from "../errors.js";
import type { Status } from "../runs.js";
import type {
  Arguments,
  Content,
  Contract,
  Count,
  Preset,
  Score,
  Steps,
  Text,
} from "./conditions.js";
import { type Policy, policyData } from "./policy.js";
import { Subject } from "./subject.js";
import type { RunLike } from "./subject.js";

/** A run is not as expected, or does not show whether it is. */
export class ExpectationFailed extends WakelineError {
  constructor(message: string) {
    super(message, "expectation_failed");
  }
}

/** Starts a chain of checks on a run. */
export function expect(run: RunLike): Expectation {
  return new Expectation(run);
}

/** Each check throws `ExpectationFailed` at once, or returns the chain. */
export class Expectation {
  readonly #subject: Subject;
  readonly #isNot: boolean;

  /** @internal */
  constructor(run: RunLike, isNot = false) {
    this.#subject = new Subject(run);
    this.#isNot = isNot;
  }

  /** The tool calls are these: in order, in any order, among others, or some of them. */
  tools(
    calls: readonly (Text | ({ tool: Text } & Arguments))[],
    options?: { mode?: "strict" | "unordered" | "contains" | "within" },
  ): this {
    return this.#check({ tools: { calls, ...given(options) } });
  }

  /** The tool was called with such arguments: at least once, or as often as is given. */
  called(tool: Text, options?: Arguments & Count): this {
    return this.#check({ called: { tool, ...given(options) } });
  }

  /** The tool was never called, or never with such arguments. */
  notCalled(tool: Text, options?: Arguments): this {
    return this.#check({ not_called: { tool, ...given(options) } });
  }

  /** No other tool was called. */
  onlyTools(allowed: readonly Text[]): this {
    return this.#check({ only_tools: allowed });
  }

  /** Each attempt at a call counts. */
  llmCallsUnder(limit: number): this {
    return this.#check({ llm_calls_under: limit });
  }

  /** A turn is a reply to a user's message, with the tool calls that follow from it. */
  turnsUnder(limit: number): this {
    return this.#check({ turns_under: limit });
  }

  /** Input and output together. It fails if any call's count is unknown. */
  tokensUnder(limit: number): this {
    return this.#check({ tokens_under: limit });
  }

  /** It fails if any call's price is unknown. */
  costUnder(usd: number): this {
    return this.#check({ cost_under: usd });
  }

  durationUnder(limit: { ms: number }): this {
    return this.#check({ duration_under: limit });
  }

  /** Chooses steps, and checks how many there are, or what `all` or `none` of them have. */
  steps(selector = "*", options?: Steps): this {
    return this.#check({ steps: { selector, ...given(options) } });
  }

  /** Some prompt meets the conditions, and none holds what `notContains` forbids. */
  prompt(conditions: Content & { step?: string }): this {
    const { step, ...content } = given(conditions);
    return this.#check({ prompt: { step, content } });
  }

  /** Some reply meets the conditions, and none holds what `notContains` forbids. */
  reply(conditions: Content & { step?: string }): this {
    const { step, ...content } = given(conditions);
    return this.#check({ reply: { step, content } });
  }

  /** The run's output meets the conditions. */
  output(conditions: Content): this {
    return this.#check({ output: given(conditions) });
  }

  /** The model answered a call. */
  usedModel(model: Text): this {
    return this.#check({ used_model: model });
  }

  /** Neither the run nor any step failed, or noted an error that it handled. */
  noErrors(): this {
    return this.#check("no_errors");
  }

  /** Its diagnosis has no finding that bears on its health. */
  healthy(): this {
    return this.#check("healthy");
  }

  /** Its diagnosis has a finding of this pattern. */
  finding(pattern: string, options?: { step?: number }): this {
    return this.#check({ finding: { pattern, ...given(options) } });
  }

  /** It fails too if the run holds too little to look for the pattern. */
  noFinding(pattern: string): this {
    return this.#check({ not: { finding: { pattern } } });
  }

  status(status: Status): this {
    return this.#check({ status });
  }

  /** The run keeps every rule of this policy file, or of what one would hold. */
  follows(policy: Policy): this {
    return this.#check({ follows: policyData(policy) });
  }

  /** The snapshot equals the one in `file`, which outside CI is written if it is missing. */
  matchesSnapshot(
    file: string | URL,
    options?: { exclude?: readonly string[]; update?: boolean },
  ): this {
    const path = typeof file === "string" ? file : fileURLToPath(file);
    return this.#check({ matches_snapshot: { file: path, ...given(options) } });
  }

  /** What the run did, without ids, times, and paths such as "steps.*.output.id". */
  snapshot(options?: { exclude?: readonly string[] }): Record<string, unknown> {
    return this.#subject.ask({ snapshot: given(options) }) as Record<string, unknown>;
  }

  /** How well the run's output meets the contract, and why. A low score throws nothing. */
  score(contract: Contract | Preset): Score {
    return this.#subject.ask({ score: contract }) as Score;
  }

  #check(check: unknown): this {
    const failure = this.#subject.ask({ check: this.#isNot ? { not: check } : check });
    if (typeof failure === "string") throw new ExpectationFailed(failure);
    return this;
  }
}

/** Spreading a number or a function gives nothing, so `called("search", 2)` would check less. */
function given<T extends object>(options: T | undefined): Partial<T> {
  if (options === undefined) return {};
  if (Object.prototype.toString.call(options) === "[object Object]") return options;
  throw new UsageError("invalid expectation: give conditions and options by name, in an object");
}
