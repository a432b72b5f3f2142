/** A Vitest reporter that lists the recordings which no test uses. */

import { dirname, relative, resolve } from "node:path";

import { native } from "../native.js";
import { distinct, type TestOptions } from "./fixture.js";

interface TestCase {
  fullName: string;
  meta(): { wakeline?: TestOptions; wakelineRun?: string };
  result(): { state: string };
}

interface TestModule {
  moduleId: string;
  errors(): unknown[];
  children: { allTests(): Iterable<TestCase> };
}

export default class UnusedRecordings {
  onTestRunEnd(modules: readonly TestModule[]): void {
    // A file that failed to load has not shown its tests.
    const loaded = modules.filter((module) => module.errors().length === 0);
    const files = loaded.map(({ moduleId }) => moduleId);
    for (const path of native.unusedRecordings(files, loaded.flatMap(recordingsOf)))
      process.stdout.write(`unused recording: ${relative(".", path)}\n`);
  }
}

/** Only a test that passed without the fixture is known not to need its recording. */
function recordingsOf({ moduleId, children }: TestModule): string[] {
  const tests = [...children.allTests()];
  const names = distinct(tests.map(({ fullName }) => fullName));
  return tests.flatMap((test, at) => {
    const { wakeline: { path } = {}, wakelineRun } = test.meta();
    if (wakelineRun === undefined && test.result().state === "passed") return [];
    return path
      ? resolve(dirname(moduleId), path)
      : native.recordingPath(moduleId, names[at] ?? "");
  });
}
