/** A case: why it failed, and turn by turn what was said and called. */

import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

import type { Case, Turn } from "../data/results";
import { runHref } from "../shell/route";
import { KindBadge, OriginBadge, StatusBadge } from "../widgets/badges";
import { Command } from "../widgets/copy";
import { shortId } from "../widgets/figures";
import { Figure, Metrics, Verdict } from "./marks";

interface Props {
  it: Case;
  open: boolean;
  sought: boolean;
  children: ComponentChildren;
}

export function CaseView({ it, open, sought, children }: Props) {
  const element = useRef<HTMLDetailsElement>(null);
  const [isOpen, setOpen] = useState(open);
  useLayoutEffect(() => setOpen(open), [open]);
  useLayoutEffect(() => {
    if (sought) element.current?.scrollIntoView({ block: "center" });
  }, [sought]);
  const run = it.run !== null && /^[\da-f]{32}$/.test(it.run) ? it.run : undefined;
  return (
    <details
      ref={element}
      class="card case"
      open={isOpen}
      onToggle={(event) => setOpen(event.currentTarget.open)}
    >
      <summary>
        <Verdict verdict={it.verdict} />
        <b>{it.name}</b>
        {it.variant !== null && <span class="tag">{it.variant}</span>}
        <Metrics metrics={it.metrics} />
        <span class="gap" />
        {children}
        {run ? <a href={runHref(run)}>run {shortId(run)}</a> : it.run}
      </summary>
      {isOpen && (
        <div>
          {it.problems.map(({ rule, message, turn, file, line }) => (
            <div class="problem">
              <b class="failure">{rule}</b>
              {turn !== null && ` in turn ${turn}`}
              {file !== null && (
                <span class="dim"> {line === null ? file : `${file}:${line}`}</span>
              )}
              <pre>{message}</pre>
            </div>
          ))}
          {it.turns.map((turn) => (
            <TurnView turn={turn} run={run} />
          ))}
          {it.reproduce !== null && <Command text={it.reproduce} />}
        </div>
      )}
    </details>
  );
}

function TurnView({ turn, run }: { turn: Turn; run?: string }) {
  return (
    <dl class="exchange" aria-label={`Turn ${turn.number}`}>
      <dt>Turn {turn.number}</dt>
      <dd>
        <b>{turn.user}</b>
      </dd>
      {turn.calls.length > 0 && <dt>Calls</dt>}
      {turn.calls.map(({ step, kind, name, status, source }) => (
        <dd class="line">
          <KindBadge kind={kind} />
          {run ? <a href={runHref(run, step)}>{name}</a> : name}
          {source === "live" ? <span class="badge">real</span> : <OriginBadge source={source} />}
          {status !== "ok" && <StatusBadge status={status} />}
        </dd>
      ))}
      {turn.more_calls > 0 && <dd class="dim">and {turn.more_calls} more</dd>}
      {turn.reply !== null && (
        <>
          <dt>Reply</dt>
          <dd>{turn.reply}</dd>
        </>
      )}
      {turn.metrics.map((metric) => (
        <>
          <dt>{metric.name}</dt>
          <dd>
            <Figure metric={metric} /> <span class="dim">{metric.reason}</span>
          </dd>
        </>
      ))}
    </dl>
  );
}
