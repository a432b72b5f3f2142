/** A run's diagnosis: its health, and its findings with their evidence. */

import { createContext } from "preact";
import { useContext } from "preact/hooks";

import { useLoad } from "../data/load";
import type { Run } from "../data/model";
import { useSource } from "../data/source";
import { amend } from "../shell/route";
import { Section } from "../widgets/value";
import type { Diagnosis, Finding, Health } from "./model";

const SIGNIFICANT = 0.5;
const BADGES = { healthy: "ok", degraded: "paused", failed: "error", unknown: "" };
const ENDINGS: Record<string, string> = {
  normal: "ended normally",
  silent: "ended silently",
  error: "ended in error",
  partial: "ended part-way",
  limit: "ended at a limit",
  waiting: "is waiting for a person",
  running: "is still running",
};

export const Diagnosed = createContext<Diagnosis | undefined>(undefined);

/** A run that goes on is diagnosed when it ends. */
export function useDiagnosis({ id, status, step_count }: Run): Diagnosis | undefined {
  const source = useSource();
  const hasEnded = status !== "running";
  const load = async () => (hasEnded ? source.diagnosis(id) : undefined);
  return useLoad(load, [id, status, hasEnded && step_count]).value;
}

function HealthBadge({ health }: { health: Health }) {
  return <span class={`health badge ${BADGES[health]}`}>{health}</span>;
}

/** For the heading, where only trouble is worth the room. */
export function HealthFlag() {
  const health = useContext(Diagnosed)?.health;
  if (health !== "degraded" && health !== "failed") return null;
  return (
    <button class="quiet" title="See the findings" onClick={() => amend({ step: "" })}>
      diagnosis <HealthBadge health={health} />
    </button>
  );
}

export function Findings() {
  const diagnosis = useContext(Diagnosed);
  if (!diagnosis) return null;
  const { health, ending, findings, unchecked } = diagnosis;
  return (
    <Section title="Diagnosis">
      <p class="line">
        <HealthBadge health={health} /> The run {ENDINGS[ending]}
        {ending === "normal" && health !== "healthy" && findings.length > 0 ? ", but:" : "."}
      </p>
      {findings.map((finding) => (
        <Card finding={finding} />
      ))}
      <details class="unchecked">
        <summary>What was not checked</summary>
        {unchecked.map(({ patterns, why }) => (
          <p class="dim">
            {patterns.join(", ")}: {why}
          </p>
        ))}
      </details>
    </Section>
  );
}

/** Marks a step at which the diagnosis has found something. */
export function Blame({ index }: { index: number }) {
  const finding = useContext(Diagnosed)?.findings.find(
    ({ step, confidence }) => step === index && confidence >= SIGNIFICANT,
  );
  if (!finding || finding.pattern === "error") return null;
  return (
    <span class="blame badge error" title={finding.summary}>
      {finding.pattern}
    </span>
  );
}

export function StepFindings({ index }: { index: number }) {
  const findings = useContext(Diagnosed)?.findings.filter(({ step }) => step === index) ?? [];
  return (
    <>
      {findings.map((finding) => (
        <Card finding={finding} />
      ))}
    </>
  );
}

function Card({ finding }: { finding: Finding }) {
  const { id, pattern, step, summary, evidence, confidence, risk, fix, root } = finding;
  const role = confidence < SIGNIFICANT ? "note" : root ? "root" : "effect";
  const causes = finding.caused_by.map((cause) => `#${cause}`).join(" ");
  return (
    <article class={`finding is-${role}`} aria-label={pattern}>
      <div class="line">
        <b>
          #{id} {pattern}
        </b>
        <span class="tag">{role}</span>
        {step !== null && <StepLink step={step} />}
        <span class="gap" />
        <span class="dim">
          confidence {confidence.toFixed(2)}, {risk} risk{causes && `, follows from ${causes}`}
        </span>
      </div>
      <p>{summary}</p>
      {evidence.map(({ step, quote }) => (
        <blockquote>
          {step !== null && <StepLink step={step} />} <code>{quote}</code>
        </blockquote>
      ))}
      <p>
        <span class="dim">Fix</span> {fix.advice}
      </p>
    </article>
  );
}

function StepLink({ step }: { step: number }) {
  return (
    <button class="to-step" onClick={() => amend({ step: String(step) })}>
      step {step}
    </button>
  );
}
