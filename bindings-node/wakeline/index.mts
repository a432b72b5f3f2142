/** The ES module is the CommonJS one, so that both share one context in a process. */

export {
  annotate,
  checkHealth,
  configure,
  diagnose,
  diff,
  diffGroup,
  event,
  feedback,
  flush,
  handler,
  healthNode,
  instrument,
  RecordingError,
  run,
  RunLookupError,
  serve,
  stats,
  step,
  Store,
  StoreError,
  StoreKeyError,
  tool,
  UsageError,
  WakelineError,
  wrapFetch,
} from "./index.js";
export type * from "./index.js";
export { default } from "./index.js";
