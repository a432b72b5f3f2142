/** The ES module is the CommonJS one, so that both share one context in a process. */

export { END, tool, Workflow, WorkflowError } from "./index.js";
export type * from "./index.js";
