/** Tests for agents. */

import { hookForRules } from "../instrument.js";

export {
  FaultError,
  PolicyViolation,
  RecordedError,
  RecordingError,
  ReplayMiss,
} from "../errors.js";
export { register } from "../gate/classes.js";
export { fault, mock, offline, policy, record, repeat, replay } from "./blocks.js";
export type { FaultOptions, ModelFault, ReplayOptions, Selector, ToolFault } from "./blocks.js";
export type { Contract, Score } from "./conditions.js";
export { expect, ExpectationFailed } from "./expect.js";
export type { Expectation } from "./expect.js";
export { matchers } from "./matchers.js";
export type { RunMatchers } from "./matchers.js";
export { auto, sequence } from "./mocks.js";
export type { MockOptions, Model, Reply } from "./mocks.js";
export type { Policy } from "./policy.js";
export { scenario } from "./scenario.js";
export type { Results, Scenario } from "./scenario.js";
export type { Saved, TrialRun } from "./trial.js";

// On import, since a framework is best hooked as it loads. Outside a block the hooks do nothing.
hookForRules();
