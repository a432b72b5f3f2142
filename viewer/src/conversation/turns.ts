/** Model calls with where they were made, fetched from a run or a session. */

import type { Call, Outline, Run, Step } from "../data/model";
import type { Server } from "../data/server";
import type { Source } from "../data/source";

/** How far back to look for the call that another continues. */
export const LOOK_BACK = 8;

export interface Place {
  run: Run;
  outline: Outline;
}

export interface Turn {
  run: Run;
  step: Step;
  call: Call;
}

export function callsOf(run: Run, steps: Outline[]): Place[] {
  return steps.filter(({ kind }) => kind === "llm").map((outline) => ({ run, outline }));
}

export async function turnAt(source: Source, { run, outline }: Place): Promise<Turn | undefined> {
  const step = await source.step(run.id, outline);
  return step.llm && { run, step, call: step.llm };
}

/** Oldest first. */
export async function runsOfSession(server: Server, session: string): Promise<Run[]> {
  const runs: Run[] = [];
  let cursor: string | undefined;
  do {
    const page = await server.runs({ session, cursor, limit: "200" });
    runs.push(...page.runs);
    cursor = page.next ?? undefined;
  } while (cursor);
  return runs.reverse();
}

/** The calls before a step, latest first: in its run, and then in its session. */
export async function* earlierCalls(source: Source, run: Run, before: Outline[]) {
  yield* callsOf(run, before).reverse();
  if (!source.server || !run.session) return;
  const query = { session: run.session, until: run.started_at, limit: String(LOOK_BACK) };
  for (const earlier of (await source.server.runs(query)).runs)
    // A fork repeats its parent, and does not continue it.
    if (earlier.id !== run.id && earlier.id !== run.parent)
      yield* callsOf(earlier, await source.outline(earlier.id)).reverse();
}
