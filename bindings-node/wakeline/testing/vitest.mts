/** Vitest's `test`, with a `wakeline` fixture that records the test once and replays it after. */

import { aroundEach, test as base, type TestAPI } from "vitest";

import { storage } from "../context.js";
import { beginTest, distinct, showCommand, type TestOptions } from "./fixture.js";
import { offline, type TrialRun } from "./index.js";
import type { Ending, Trial } from "./trial.js";

export type { TestOptions };

declare module "vitest" {
  interface TaskMeta {
    wakeline?: TestOptions;
    /** False lets this test or suite call live models in spite of `blockLiveCalls()`. */
    blockLiveCalls?: boolean;
    /** Tells the reporter that the test had the fixture. */
    wakelineRun?: string;
  }
}

interface Task {
  name: string;
  suite?: Task;
  tasks?: Task[];
}

interface Test extends Task {
  file: Task & { filepath: string };
  meta: { wakeline?: TestOptions; blockLiveCalls?: boolean; wakelineRun?: string };
  context: object;
  result?: { state: string; errors?: { message: string }[] };
}

// Before Node 24, only the promises that are made after this carry a context.
storage.enterWith(storage.getStore());

export const test: TestAPI<{ wakeline: TrialRun<undefined> }> = base.extend({
  async wakeline({ task }: { task: Test }, use: (run: TrialRun) => Promise<void>) {
    const trial = await beginTest(task.file.filepath, nameOf(task), task.meta.wakeline);
    task.meta.wakelineRun = trial.handle.id;
    enterWithFixture(task, trial);
    await use(trial.handle);

    const hint = `\n\nTo see the run: ${showCommand(trial)}`;
    const ending = endingOf(task);
    try {
      await trial.end(ending);
    } catch (error) {
      if (error instanceof Error) error.message += hint;
      throw error;
    } finally {
      Reflect.deleteProperty(task.context, "wakeline");
    }
    const failure = task.result?.errors?.at(-1);
    if (failure && ending.status === "error") failure.message += hint;
  },
});

/**
 * Makes each live model call a miss, in all tests of the file or suite. Call it in one of
 * `setupFiles` for all files. A test lifts it with `{ meta: { blockLiveCalls: false } }`.
 */
export function blockLiveCalls(): void {
  aroundEach(async (runTest, { task }: { task: Test }) => {
    await offline(task.meta.blockLiveCalls ?? true, runTest);
  });
}

/**
 * A fixture does not call its test, so it cannot hand on a context. But Vitest stores the fixture's
 * value, and the test reads it, in the test's own flow, which concurrent tests do not share.
 */
function enterWithFixture({ context }: Test, trial: Trial): void {
  const enter = (): TrialRun => {
    storage.enterWith({ scope: trial.scope, sending: undefined });
    return trial.handle;
  };
  Object.defineProperty(context, "wakeline", { get: enter, set: enter, configurable: true });
}

function endingOf({ result }: Test): Ending {
  if (result?.state === "pass") return { status: "ok" };
  if (result?.state !== "fail") return { status: "cancelled" };
  // Vitest keeps a copy of the error as plain data.
  return { status: "error", error: Object.assign(new Error(), result.errors?.at(-1)) };
}

function nameOf(test: Test): string {
  const all = (task: Task): Task[] => task.tasks?.flatMap(all) ?? [task];
  const fullName = ({ name, suite }: Task): string =>
    suite ? `${fullName(suite)} > ${name}` : name;
  const tests = all(test.file);
  return distinct(tests.map(fullName))[tests.indexOf(test)] ?? test.name;
}
