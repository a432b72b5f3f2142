/** What the fixtures of the test runners share: one trial for a test, which has its own recording. */

import { dirname, resolve } from "node:path";

import { type ReplayOptions, replaySetup } from "./blocks.js";
import { Trial } from "./trial.js";

/** The options of a replay apply when the test replays. */
export interface TestOptions extends ReplayOptions {
  /** A recording other than the test's own, relative to the test's file. */
  path?: string;
  /** `WAKELINE_MODE` wins over this. By default "new", or "replay" where `CI` is set. */
  mode?: "replay" | "record" | "new" | "off";
}

/** @internal */
export function beginTest(file: string, name: string, options: TestOptions = {}): Promise<Trial> {
  const { path, mode, ...replay } = options;
  const { WAKELINE_MODE = "" } = process.env;
  const test = {
    file,
    name,
    mode: WAKELINE_MODE || mode,
    path: path && resolve(dirname(file), path),
  };
  return Trial.begin(() => ({ ...replaySetup(replay), test }));
}

/** @internal */
export function showCommand({ handle }: Trial): string {
  return `wakeline show ${handle.id}`;
}

/** @internal The names of a file's tests, in order, with a number on those that repeat. */
export function distinct(names: string[]): string[] {
  const counts = new Map<string, number>();
  return names.map((name) => {
    const count = (counts.get(name) ?? 0) + 1;
    counts.set(name, count);
    return count > 1 ? `${name} (${String(count)})` : name;
  });
}
