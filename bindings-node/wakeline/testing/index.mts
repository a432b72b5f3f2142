/** The ES module is the CommonJS one, so that both share one context in a process. */

export {
  auto,
  expect,
  ExpectationFailed,
  fault,
  FaultError,
  matchers,
  mock,
  offline,
  policy,
  PolicyViolation,
  record,
  RecordedError,
  RecordingError,
  register,
  repeat,
  replay,
  ReplayMiss,
  scenario,
  sequence,
} from "./index.js";
export type * from "./index.js";
