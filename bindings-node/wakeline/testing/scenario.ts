/** `scenario`: the core plays it, and this calls the test's own function for each turn. */

import { dirname } from "node:path";
import { fileURLToPath } from "node:url";

import { currentScope } from "../context.js";
import { rethrow, UsageError } from "../errors.js";
import { modulesHooked } from "../modules.js";
import { camelKeys, snakeKeys } from "../names.js";
import { native, type Scope } from "../native.js";
import type { Kind, Run } from "../runs.js";
import { toRun } from "../store.js";
import { encode } from "../tape.js";
import type { ModelOptions } from "./conditions.js";
import { ExpectationFailed } from "./expect.js";
import type { MockOptions } from "./mocks.js";
import { asData } from "./subject.js";
import { type Agent, type Cue, takeTurn } from "./turn.js";

/** What a scenario's file holds. Policies and expectations are written as they are there. */
export interface Scenario {
  name?: string;
  agent: Agent | string | object;
  turns?: readonly (string | { user: string; expect?: object })[];
  user?: {
    profile?: string;
    goal: string;
    knowledge?: unknown;
    maxTurns?: number;
    conversations?: number;
    model?: string | ModelOptions;
  };
  tools?: string | Record<string, object>;
  mcp?: object;
  mock?: Pick<MockOptions, "llm" | "judge" | "user" | "unmocked">;
  policy?: string | object;
  expectViolation?: boolean | string | readonly string[];
  expect?: object;
  metrics?: readonly string[] | Record<string, number | { rubric?: string; threshold?: number }>;
  judge?: string | ModelOptions;
  variants?: Record<string, object>;
  /** Seconds for each turn. */
  timeout?: number;
  ignore?: readonly string[];
}

interface Scored {
  metrics: {
    name: string;
    value: number | null;
    threshold: number | null;
    label: string | null;
    reason: string | null;
  }[];
  scores: Record<string, number>;
}

export interface Turn extends Scored {
  number: number;
  user: string;
  reply: string | null;
  calls: { step: number; kind: Kind; name: string; real: boolean }[];
  /** The turn as a run of its own, for `expect`. */
  run: Run;
}

/** One conversation in one variant, or the averages of several. */
export interface Case extends Scored {
  name: string;
  variant: string | null;
  verdict: "passed" | "failed" | "error";
  run: string | null;
  problems: { rule: string; message: string; turn: number | null }[];
  turns: Turn[];
}

export interface Results {
  passed: boolean;
  cases: Case[];
  /** Those of all cases, in order. */
  turns: Turn[];
}

/** Plays a scenario. It throws `ExpectationFailed` unless that passes, or `check` is false. */
export async function scenario(
  given: Scenario | string | URL,
  options: { agent?: Agent; check?: boolean } = {},
): Promise<Results> {
  const outer = currentScope();
  await modulesHooked();
  const [data, agent] = split(given instanceof URL ? fileURLToPath(given) : given, options.agent);
  let results: (Results & { failure: string | null }) | undefined;
  try {
    const session = new native.Session(outer, encode(data), !!agent, dirname(__dirname));
    let current: string | undefined;
    while (!results) {
      const [text, scope] = await session.next();
      if (text && scope && agent) {
        // Not awaited, so that a turn which never ends can time out.
        const cue = JSON.parse(text) as Cue & { message: string };
        void takeTurn(agent, cue, (current = scope) as Scope).then((outcome) => {
          if (current === scope) session.answer(encode(outcome));
        });
      } else if (text) results = JSON.parse(text) as Results & { failure: string | null };
    }
  } catch (error) {
    rethrow(error);
  }
  const { failure, ...rest } = results;
  if (failure !== null && options.check !== false) throw new ExpectationFailed(failure);
  const cases = rest.cases.map((it) => ({ ...scored(it), turns: it.turns.map(toTurn) }));
  return { ...camelKeys(rest), passed: rest.passed, cases, turns: cases.flatMap((it) => it.turns) };
}

function split(given: Scenario | string, other?: Agent): [data: unknown, agent?: Agent] {
  if (typeof given === "string") return [given, other];
  const agent = typeof given.agent === "function" ? (given.agent as Agent) : other;
  const members = { ...given, agent: agent ? null : given.agent };
  const named = snakeKeys({ ...members, user: given.user && snakeKeys(given.user) });
  const functions: Agent[] = [];
  const json = JSON.stringify(named, (_, value) => asData(value, functions as never[]));
  if (functions.length > 0)
    throw new UsageError(
      "only a scenario's agent can be a function. Mock tools with `mock` around the scenario, " +
        "and test each turn's `run` with `expect`",
    );
  return [JSON.parse(json), agent];
}

function scored<T extends Scored>(it: T): T {
  const known = it.metrics.flatMap(({ name, value }) => (value === null ? [] : [[name, value]]));
  return { ...(camelKeys(it) as T), scores: Object.fromEntries(known) as Scored["scores"] };
}

function toTurn(turn: Turn): Turn {
  return { ...scored(turn), run: toRun(turn.run as unknown as Record<string, unknown>) };
}
