/** A flight recorder for LLM agents. */

export { approval, resume } from "./approval.js";
export type { Decision, ResumeOptions } from "./approval.js";
export {
  Paused,
  RecordingError,
  Rejected,
  RunLookupError,
  StoreError,
  StoreKeyError,
  UsageError,
  WakelineError,
} from "./errors.js";
export { checkHealth, diagnose, diff, diffGroup, feedback, healthNode } from "./examine.js";
export type { DiffOptions, HealthNodeOptions } from "./examine.js";
export type * from "./findings.js";
export { wrapFetch } from "./fetch.js";
export type { FetchOptions } from "./fetch.js";
export { instrument } from "./instrument.js";
export { flush, stats } from "./process.js";
export type { Stats } from "./process.js";
export { handler, serve } from "./server.js";
export type { HandlerOptions, ServeOptions, Server } from "./server.js";
export { configure } from "./settings.js";
export type { Settings } from "./settings.js";
export { annotate, event, run, step, tool } from "./steps.js";
export type {
  Annotation,
  EventOptions,
  Handle,
  RunHandle,
  RunOptions,
  StepOptions,
  ToolOptions,
} from "./steps.js";
export { Store } from "./store.js";
export type * from "./runs.js";
