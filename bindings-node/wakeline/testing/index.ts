/** Tests for agents. */

export type { Contract, Score } from "./conditions.js";
export { expect, ExpectationFailed } from "./expect.js";
export type { Expectation } from "./expect.js";
export { matchers } from "./matchers.js";
export type { RunMatchers } from "./matchers.js";
