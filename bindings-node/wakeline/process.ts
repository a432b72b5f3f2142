/** Ties the engine to this process: its counts and its exit. */

import { isMainThread } from "node:worker_threads";

import { exportAtExit } from "./callbacks.js";
import { camelKeys } from "./names.js";
import { native } from "./native.js";
import { activeSpan } from "./tracing.js";

/** Counts of this process's steps, and of each exporter's records. */
export interface Stats {
  queued: number;
  stored: number;
  dropped: number;
  unsampled: number;
  queuedBytes: number;
  exporters: { name: string; queued: number; sent: number; dropped: number }[];
}

export function stats(): Stats {
  return camelKeys(JSON.parse(native.stats()) as object) as unknown as Stats;
}

/** Waits until all that was recorded is stored; false after `timeout` seconds, or on failure. */
export function flush(options: number | { timeout?: number } = {}): Promise<boolean> {
  return native.flush(typeof options === "number" ? options : (options.timeout ?? 5));
}

native.attach([process.execPath, ...process.execArgv, ...process.argv.slice(1)], isMainThread);
native.setSpanFinder(activeSpan);
if (isMainThread) {
  process.on("exit", () => {
    exportAtExit();
    native.close();
  });
}
