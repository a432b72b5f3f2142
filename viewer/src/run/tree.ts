/** A run's steps as a tree. Nothing here recurses or is worse than a sort, for runs of any size. */

import type { Outline, Run } from "../data/model";
import { duration } from "../widgets/figures";

/** The index that stands for the run itself. */
export const ROOT = -1;

/** Milliseconds since the run's start. */
export type Span = [from: number, to: number];

export interface Row {
  index: number;
  depth: number;
}

const SLOW_MS = 100;

export class Tree {
  readonly length: number;
  /** From the first step to the last, which leaves out a program's start-up. */
  readonly busy: Span;
  /** Why each slow step counts as slow. */
  readonly slow: Map<number, string>;
  readonly #children = new Map<number, Outline[]>();

  constructor(
    readonly run: Run,
    readonly steps: Outline[],
  ) {
    let length = run.duration_ms ?? 0;
    if (run.status === "running") length = Date.now() - Date.parse(run.started_at);
    for (const step of steps) {
      const siblings = this.#children.get(step.parent ?? ROOT);
      if (siblings) siblings.push(step);
      else this.#children.set(step.parent ?? ROOT, [step]);
      length = Math.max(length, step.start_ms + (step.duration_ms ?? 0));
    }
    this.length = Math.max(length, 0.001);
    const [from, to] = [
      steps[0]?.start_ms ?? 0,
      steps.reduce((last, step) => Math.max(last, this.end(step)), 0),
    ];
    this.busy = from < to ? [from, to] : [0, this.length];
    this.slow = this.#findSlow();
  }

  children(index: number): Outline[] {
    return this.#children.get(index) ?? [];
  }

  /** A step that has not ended reaches to the end of the run. */
  end(step: Outline): number {
    return step.duration_ms === null ? this.length : step.start_ms + step.duration_ms;
  }

  /** The step and those above it, innermost first. */
  lineage(index: number): Outline[] {
    const line = [];
    for (let step = this.steps[index]; step; step = this.steps[step.parent ?? ROOT])
      line.push(step);
    return line;
  }

  /** Depth first, the run at the top. With `only`, just those steps and what is above them. */
  rows(folded: Set<number>, only?: Set<number>): Row[] {
    const kept = new Set(only);
    for (const index of kept) kept.add(this.steps[index]?.parent ?? ROOT);
    const rows: Row[] = [];
    const stack = [{ index: ROOT, depth: 0 }];
    for (let row = stack.pop(); row; row = stack.pop()) {
      rows.push(row);
      if (folded.has(row.index)) continue;
      for (const { index } of this.children(row.index).toReversed())
        if (!only || kept.has(index)) stack.push({ index, depth: row.depth + 1 });
    }
    return rows;
  }

  /** The nearest step in one direction that passes the test, going round at the ends. */
  next(from: number, direction: 1 | -1, test: (step: Outline) => boolean): Outline | undefined {
    const passing = this.steps.filter(test);
    return direction > 0
      ? (passing.find(({ index }) => index > from) ?? passing[0])
      : (passing.findLast(({ index }) => index < from) ?? passing.at(-1));
  }

  /** A step is judged by its own time, so that a slow child does not mark all that is above it. */
  #findSlow(): Map<number, string> {
    const peers = Map.groupBy(this.steps, ({ kind, name }) => `${kind} ${name}`);
    const slow = new Map<number, string>();
    for (const steps of peers.values()) {
      const times = Float64Array.from(steps, (step) => this.#ownTime(step));
      const median = times.toSorted()[(times.length - 1) >> 1] ?? 0;
      for (const [at, { index }] of steps.entries()) {
        const own = times[at] ?? 0;
        if (own < SLOW_MS) continue;
        if (steps.length >= 4 && own > 3 * median)
          slow.set(index, `Its namesakes usually take ${duration(median)}`);
        else if (this.steps.length >= 4 && own > this.length / 3)
          slow.set(index, `${Math.round((100 * own) / this.length)}% of the run`);
      }
    }
    return slow;
  }

  #ownTime(step: Outline): number {
    const inside = this.children(step.index).reduce((sum, it) => sum + (it.duration_ms ?? 0), 0);
    return Math.max(0, (step.duration_ms ?? 0) - inside);
  }
}

/** The classes that give a step its colour, wherever it is drawn. */
export function paint({ kind, status, source }: Outline): string {
  return `${kind} is-${status} from-${source}`;
}
