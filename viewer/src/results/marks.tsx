/** Verdicts and metrics, as they are shown wherever results are. */

import type { Metric, Results } from "../data/results";
import { href } from "../shell/route";
import { moment } from "../widgets/figures";

const PASSES = ["passed", "handled"];
const FAILURES = ["failed", "error", "crashed", "hung", "looped", "silent_wrong", "hallucinated"];

export function isFailure(verdict: string): boolean {
  return FAILURES.includes(verdict);
}

function tone(verdict: string): string {
  if (verdict === "running") return verdict;
  return PASSES.includes(verdict) ? "ok" : isFailure(verdict) ? "error" : "paused";
}

export function Verdict({ verdict }: { verdict: string }) {
  return <span class={`badge ${tone(verdict)}`}>{verdict}</span>;
}

export function verdictOf({ passed }: Results): string {
  return passed ? "passed" : "failed";
}

export function Figure({ metric: { value, threshold, label, reason } }: { metric: Metric }) {
  const fails = label !== null || (threshold !== null && (value === null || value < threshold));
  const shown = value === null ? "not measured" : Number(value.toPrecision(value < 100 ? 3 : 12));
  return (
    <span title={reason ?? undefined}>
      <b class={fails ? "failure" : undefined}>{shown}</b>
      {threshold !== null && <span class="dim"> needs {threshold}</span>}
      {label !== null && (
        <>
          {" "}
          <span class="badge error">{label}</span>
        </>
      )}
    </span>
  );
}

export function Metrics({ metrics }: { metrics: Metric[] }) {
  return (
    <>
      {metrics.map((metric) => (
        <span class="fact">
          <span class="dim">{metric.name}</span> <Figure metric={metric} />
        </span>
      ))}
    </>
  );
}

/** A mark for each time, oldest first. */
export function History(props: { entries: [Results, string][]; current: string }) {
  return (
    <span class="history">
      {props.entries.toReversed().map(([{ id, started_at }, verdict]) => (
        <a
          class={`badge ${tone(verdict)}`}
          href={href(["results", id])}
          aria-label={`${verdict}, ${moment(started_at)}`}
          title={`${verdict}, ${moment(started_at)}`}
          aria-current={id === props.current}
        >
          {PASSES.includes(verdict) ? "✓" : isFailure(verdict) ? "✕" : "?"}
        </a>
      ))}
    </span>
  );
}
