/** The chain's checks as matchers, for `expect.extend` in Vitest, Jest and Playwright. */

import { Expectation, ExpectationFailed } from "./expect.js";
import type { RunLike } from "./subject.js";

const CHECKS = {
  toHaveTools: "tools",
  toHaveCalledTool: "called",
  toHaveOnlyTools: "onlyTools",
  toHaveLlmCallsUnder: "llmCallsUnder",
  toHaveTurnsUnder: "turnsUnder",
  toHaveTokensUnder: "tokensUnder",
  toHaveCostUnder: "costUnder",
  toHaveDurationUnder: "durationUnder",
  toHaveSteps: "steps",
  toHavePrompt: "prompt",
  toHaveReply: "reply",
  toHaveOutput: "output",
  toHaveUsedModel: "usedModel",
  toHaveNoErrors: "noErrors",
  toBeHealthy: "healthy",
  toHaveFinding: "finding",
  toHaveRunStatus: "status",
  toFollowPolicy: "follows",
  toMatchRunSnapshot: "matchesSnapshot",
} as const;

type Name = keyof typeof CHECKS;
type Given<N extends Name> = Parameters<Expectation[(typeof CHECKS)[N]]>;
type Matcher<Given extends unknown[]> = (
  this: { isNot?: boolean },
  run: RunLike,
  ...given: Given
) => { pass: boolean; message: () => string };

/** What Vitest's and Jest's `Matchers` interfaces extend. Playwright infers it. */
export type RunMatchers<R = unknown> = { [N in Name]: (...given: Given<N>) => R };

function matcher(check: (typeof CHECKS)[Name]): Matcher<unknown[]> {
  return function (run, ...given) {
    // The core negates, since what it cannot tell must fail under `.not` too.
    const isNot = this.isNot ?? false;
    const chain = new Expectation(run, isNot);
    try {
      Reflect.apply(chain[check].bind(chain), undefined, given);
      return { pass: !isNot, message: () => "" };
    } catch (error) {
      if (!(error instanceof ExpectationFailed)) throw error;
      return { pass: isNot, message: () => error.message };
    }
  };
}

export const matchers = Object.fromEntries(
  Object.entries(CHECKS).map(([name, check]) => [name, matcher(check)]),
) as { [N in Name]: Matcher<Given<N>> };
