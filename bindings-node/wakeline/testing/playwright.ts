/** Playwright's `test`, with a `wakeline` fixture that records the test once and replays it after. */

import { stripVTControlCharacters } from "node:util";

import { test as base, type TestInfo, type TestType } from "@playwright/test";
import type {
  PlaywrightTestArgs,
  PlaywrightTestOptions,
  PlaywrightWorkerArgs,
  PlaywrightWorkerOptions,
} from "@playwright/test";

import { currentScope, setAmbient } from "../context.js";
import "./index.js";
import { beginTest, showCommand, type TestOptions } from "./fixture.js";
import { type Ending, Trial, type TrialRun } from "./trial.js";

export type { TestOptions };

/** For `use` in the configuration, and for `test.use`. */
export interface WakelineOptions {
  wakelineOptions: TestOptions;
  /** Makes each live model call a miss, in tests with or without the fixture. */
  blockLiveCalls: boolean;
}

type Use<T> = (value: T) => Promise<void>;

export const test: TestType<
  PlaywrightTestArgs & PlaywrightTestOptions & WakelineOptions & { wakeline: TrialRun<undefined> },
  PlaywrightWorkerArgs & PlaywrightWorkerOptions
> = base.extend({
  wakelineOptions: [{}, { option: true }],
  blockLiveCalls: [false, { option: true }],

  _wakelineOffline: [
    async ({ blockLiveCalls }: WakelineOptions, use: Use<null>, info: TestInfo) => {
      if (!blockLiveCalls) return use(null);
      await during(await Trial.begin(() => ({ offline: true })), info, () => use(null));
    },
    { auto: true, box: true },
  ],

  async wakeline({ wakelineOptions }: WakelineOptions, use: Use<TrialRun>, info: TestInfo) {
    const trial = await beginTest(info.file, info.titlePath.slice(1).join(" > "), wakelineOptions);
    let hasFailed = true;
    try {
      await during(trial, info, () => use(trial.handle));
      hasFailed = info.status !== info.expectedStatus;
    } finally {
      if (hasFailed) await attach(trial, info);
    }
  },
});

/** A worker runs one test at a time, and a fixture has no way to hand it a context. */
async function during(trial: Trial, info: TestInfo, test: () => Promise<void>): Promise<void> {
  const outer = currentScope();
  setAmbient(trial.scope);
  await test();
  setAmbient(outer);
  await trial.end(endingOf(info));
}

function endingOf({ status, error }: TestInfo): Ending {
  if (status === "passed") return { status: "ok" };
  if (status === "skipped" || status === "interrupted") return { status: "cancelled" };
  return { status: "error", error: stripVTControlCharacters(error?.message ?? "the test failed") };
}

async function attach(trial: Trial, info: TestInfo): Promise<void> {
  await info.attach("wakeline", { body: showCommand(trial), contentType: "text/plain" });
  const body = JSON.stringify(trial.handle, null, 2);
  await info.attach("wakeline-run.json", { body, contentType: "application/json" });
}
