/** The ES module is the CommonJS one, so that both share one context in a process. */

export { test } from "./playwright.js";
export type * from "./playwright.js";
