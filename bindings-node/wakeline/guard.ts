/** Keeps a failure of instrumentation from reaching the program. */

let hasWarned = false;

/** What `work` returns, or nothing if it throws. The first failure is reported on stderr. */
export function guard<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    warn(error);
    return undefined;
  }
}

export function warn(error: unknown): void {
  if (hasWarned) return;
  hasWarned = true;
  const cause = error instanceof Error ? error.message : "unknown error";
  process.stderr.write(
    `wakeline: a hook failed, so some steps may be missing (${cause}). The program is unaffected. ` +
      "Check that this version of wakeline supports your framework's version.\n",
  );
}
