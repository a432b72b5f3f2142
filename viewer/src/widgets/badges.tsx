/** The small labels for a step's kind, status and source. Each is a word as well as a colour. */

import type { ComponentChildren } from "preact";

import type { Kind, Origin, Status } from "../data/model";

export const ORIGINS = {
  replay: ["replayed", "Answered from a recording"],
  mock: ["mocked", "Answered by a mock"],
  fault: ["faulted", "Answered by an injected fault"],
  inferred: ["inferred", "Read from the conversation, not seen running"],
  imported: ["imported", "Recorded by another tool"],
} as const;

export function KindBadge({ kind }: { kind: Kind | "run" }) {
  return <span class={`kind ${kind}`}>{kind}</span>;
}

export function StatusBadge({ status }: { status: Status }) {
  return <span class={`badge ${status}`}>{status}</span>;
}

export function OriginBadge({ source }: { source: Origin }) {
  if (source === "live") return null;
  const [word, meaning] = ORIGINS[source];
  return (
    <span class={`badge origin ${source}`} title={meaning}>
      {word}
    </span>
  );
}

/** A labelled figure, left out if there is none. */
export function Fact({ label, children }: { label: string; children: ComponentChildren }) {
  if (!children) return null;
  return (
    <span class="fact">
      <span class="dim">{label}</span> {children}
    </span>
  );
}
