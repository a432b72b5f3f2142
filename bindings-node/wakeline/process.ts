/** Ties the engine to this process: its settings and its exit. */

import { isMainThread } from "node:worker_threads";

import { rethrow } from "./errors.js";
import { optionsJson } from "./names.js";
import { native } from "./native.js";

export interface Settings {
  /** The store's folder. */
  dir?: string;
  /** Seals what is stored. Any string serves as a passphrase. */
  key?: string;
  /** Stops all recording. */
  disabled?: boolean;
  /** The most memory that steps may take while they wait to be stored. */
  queueBytes?: number;
  /** What a step does when that memory is used up. */
  onFull?: "drop" | "block";
  /** Makes `instrument()` record HTTP requests that are no model calls too. */
  http?: boolean;
  /** Makes a run of each conversation or burst, which ends after this many idle seconds. */
  split?: boolean | number;
  /** Your own providers: each name's base URL. */
  providers?: Record<string, string>;
  /** Your own prices by model, in US dollars per million tokens. A name may end in `*`. */
  prices?: Record<
    string,
    { input: number; output?: number; cacheRead?: number; cacheWrite?: number }
  >;
}

/** Changes settings. What is given here wins over the `WAKELINE_*` variables. */
export function configure(settings: Settings): void {
  try {
    native.configure(optionsJson(settings));
  } catch (error) {
    rethrow(error);
  }
}

/** Waits until all that was recorded is stored; false after `timeout` seconds, or on failure. */
export function flush(options: number | { timeout?: number } = {}): Promise<boolean> {
  return native.flush(typeof options === "number" ? options : (options.timeout ?? 5));
}

native.attach([process.execPath, ...process.execArgv, ...process.argv.slice(1)], isMainThread);
if (isMainThread) {
  process.on("exit", () => {
    native.close();
  });
}
