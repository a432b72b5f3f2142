/** Workflows: named states, declared transitions, and approvals between them. */

export { WorkflowError } from "../errors.js";
export type { AskOptions, Context, Model } from "./context.js";
export { tool } from "./schema.js";
export type { Schema, Tool } from "./schema.js";
export { END, Workflow } from "./workflow.js";
export type { Problem, Result, StateOptions, WorkflowOptions } from "./workflow.js";
