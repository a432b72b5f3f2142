/** The detail of the run itself, which leads with the steps most likely to be at fault. */

import { useMemo } from "preact/hooks";

import { failed, type Outline } from "../data/model";
import { Findings } from "../why/findings";
import { Fact, KindBadge, OriginBadge } from "../widgets/badges";
import { Command, Copy } from "../widgets/copy";
import { duration, plural } from "../widgets/figures";
import { Section } from "../widgets/value";
import { replayCommand } from "./fork";
import type { PaneProps } from "./pane";
import { ErrorSection, Values } from "./values";

const LISTED = 8;

export function Overview({ tree, onSelect }: PaneProps) {
  const { run } = tree;
  const [failures, slow] = useMemo(
    () => [
      // An error passes through every step above the one that raised it.
      tree.steps.filter((step) => failed(step) && !tree.children(step.index).some(failed)),
      tree.steps
        .filter(({ index }) => tree.slow.has(index))
        .sort((a, b) => (b.duration_ms ?? 0) - (a.duration_ms ?? 0)),
    ],
    [tree],
  );
  const suspects = (title: string, steps: Outline[], note: (step: Outline) => string) =>
    steps.length > 0 && (
      <Section title={title}>
        {steps.slice(0, LISTED).map((step) => (
          <button class="suspect" onClick={() => onSelect(step.index)}>
            <span class="index">{step.index}</span>
            <KindBadge kind={step.kind} />
            <span class="name">{step.name}</span>
            <OriginBadge source={step.source} />
            <span class="preview">{note(step)}</span>
          </button>
        ))}
        {steps.length > LISTED && <p class="dim">And {plural(steps.length - LISTED, "other")}.</p>}
      </Section>
    );

  return (
    <div class="detail" role="region" aria-label="Detail">
      <header>
        <div class="line">
          <KindBadge kind="run" />
          <h2>{run.name}</h2>
          <span class="gap" />
          <Copy label="Copy JSON" shortcut="c" text={() => JSON.stringify(run, null, 2)} />
        </div>
        <div class="line">
          <Fact label="id">{run.id}</Fact>
          <Fact label="request">{run.request_id}</Fact>
        </div>
      </header>
      <div class="scroll" tabIndex={0}>
        <ErrorSection error={run.error} handled={run.status === "ok"} />
        <Findings />
        {suspects("Failed steps", failures, (step) => step.preview)}
        {suspects(
          "Slow steps",
          slow,
          (step) => `${duration(step.duration_ms)}. ${tree.slow.get(step.index) ?? ""}`,
        )}
        <Values of={run} />
      </div>
      <footer>
        <span class="dim">Replay</span>
        <Command text={replayCommand(run)} shortcut="f" />
      </footer>
    </div>
  );
}
