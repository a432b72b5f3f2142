/** Two runs side by side, opened at their first divergence. */

import { useLayoutEffect, useRef, useState } from "preact/hooks";

import { useLoad } from "../data/load";
import type { Outline, Run } from "../data/model";
import type { Query, Server } from "../data/server";
import { useKeys } from "../shell/keys";
import { amend, href, runHref, useTitle } from "../shell/route";
import { Fact, KindBadge } from "../widgets/badges";
import { Field } from "../widgets/field";
import { cost, count, duration, moment, plural, shortId } from "../widgets/figures";
import { Notice, Waiting } from "../widgets/notice";
import { Split } from "../widgets/split";
import { Section } from "../widgets/value";
import type { Change, Delta, Diff, Divergence, Row } from "./model";

/** Only so many rows around the chosen one are drawn at first. */
const WINDOW = 300;

type Side = "a" | "b";
const SIDES = ["a", "b"] as const;

export function compareHref({ id, parent }: Run): string {
  return href(["diff"], parent ? { a: parent, b: id } : { a: id });
}

export function ComparePage({ server, query }: { server: Server; query: Query }) {
  const { a, b, ignore } = query;
  const { value, error, stale } = useLoad(async () => {
    if (!a || !b) return undefined;
    const diff = await server.diff({ a, b, ignore: ignore?.replace(/\s+/g, "\n") });
    const [left, right] = await Promise.all([server.outline(diff.a), server.outline(diff.b)]);
    return { diff, steps: { a: left, b: right } };
  }, [a, b, ignore]);
  useTitle("Compare");
  function content() {
    if (!a || !b) return <Notice title="Choose two runs to compare" />;
    if (!value || stale) return <Waiting error={stale ? undefined : error} />;
    return <Compared {...value} chosen={query.row} />;
  }
  return (
    <>
      <div class="filters choosers">
        {SIDES.map((side) => (
          <Chooser server={server} side={side} chosen={query[side]} />
        ))}
        <button class="quiet" onClick={() => amend({ a: b, b: a, row: "" })}>
          Swap
        </button>
        <span class="gap" />
        <Field name="ignore" label="Ignore paths or /patterns/" query={query} />
      </div>
      {content()}
    </>
  );
}

function Chooser({ server, side, chosen }: { server: Server; side: Side; chosen?: string }) {
  const runs = useLoad(() => server.runs({ limit: "100" }), []).value?.runs ?? [];
  const known = chosen && runs.find(({ id }) => id.startsWith(chosen))?.id;
  return (
    <label class="line">
      <b>{side.toUpperCase()}</b>
      <select
        aria-label={`Run ${side.toUpperCase()}`}
        onChange={({ currentTarget }) => amend({ [side]: currentTarget.value, row: "" })}
      >
        {!known && <option selected>{chosen ? shortId(chosen) : "Choose a run"}</option>}
        {runs.map(({ id, name, status, started_at }) => (
          <option value={id} selected={id === known}>
            {shortId(id)} {name} ({status}, {moment(started_at)})
          </option>
        ))}
      </select>
    </label>
  );
}

function Compared(props: { diff: Diff; steps: Record<Side, Outline[]>; chosen?: string }) {
  const { diff, steps } = props;
  const rows = diff.steps;
  const isAt = (row: Row | undefined, it: Divergence | undefined) =>
    !!it && SIDES.every((side) => (it[side]?.step ?? null) === (row?.[side] ?? null));
  const first = rows.findIndex((row) => isAt(row, diff.divergences[0]));
  const at = props.chosen && rows[Number(props.chosen)] ? Number(props.chosen) : first;
  const [reach, setReach] = useState(WINDOW);
  const table = useRef<HTMLTableElement>(null);
  const choose = (to: number) => rows[to] && amend({ row: String(to) });
  const jump = (by: number) => () => {
    let to = at + by;
    while (rows[to]?.differs.length === 0) to += by;
    choose(to);
  };
  const [down, up] = [() => choose(at + 1), () => choose(at - 1)];
  useKeys({ ArrowDown: down, j: down, ArrowUp: up, k: up, n: jump(1), N: jump(-1) });
  useLayoutEffect(() => {
    table.current?.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
  }, [at]);

  const from = Math.max(0, at - reach);
  const more = (
    <button class="quiet" onClick={() => setReach(2 * reach)}>
      Show more steps
    </button>
  );
  const left = (
    <div class="scroll flush">
      {from > 0 && more}
      <table ref={table} class="listing links beside" aria-label="Steps of both runs">
        <thead>
          <tr>
            <th>A {shortId(diff.a)}</th>
            <th class="between" />
            <th>B {shortId(diff.b)}</th>
          </tr>
        </thead>
        <tbody>
          {rows.slice(from, at + reach).map((row, offset) => (
            <tr aria-current={from + offset === at} onClick={() => choose(from + offset)}>
              <Cell step={steps.a[row.a ?? -1]} row={row} />
              <td class="between">
                {row.differs.length > 0 && <span class="badge changed">{row.differs[0]}</span>}
              </td>
              <Cell step={steps.b[row.b ?? -1]} row={row} />
            </tr>
          ))}
        </tbody>
      </table>
      {at + reach < rows.length && more}
    </div>
  );
  const row = rows[at];
  const own = diff.divergences.filter((it) => row && isAt(row, it));
  const right = (
    <div class="scroll" role="region" aria-label="Differences">
      {row && !own.length && (
        <p class="dim">
          {row.differs.length
            ? "This difference comes with an earlier one."
            : "These steps are the same."}
        </p>
      )}
      {[...own, ...diff.divergences.filter((it) => !it.a && !it.b)].map((it) => (
        <Section title={it === diff.divergences[0] ? "First divergence" : "Divergence"}>
          <p>{it.summary}</p>
          {it.changes.map((change) => (
            <Words change={change} />
          ))}
        </Section>
      ))}
      <p class="line">
        {SIDES.map((side) => (
          <a href={runHref(diff[side], row?.[side])}>Open in {side.toUpperCase()}</a>
        ))}
      </p>
    </div>
  );
  return (
    <>
      <div class="heading">
        <h1>{diff.same ? "No difference" : plural(diff.divergence_count, "divergence")}</h1>
        <Total label="steps" delta={diff.totals.steps} format={count} />
        <Total label="tokens" delta={diff.totals.tokens} format={count} />
        <Total label="cost" delta={diff.totals.cost_usd} format={cost} />
        <Total label="time" delta={diff.totals.duration_ms} format={duration} />
        <span class="dim">{diff.notes.join(" ")}</span>
      </div>
      <Split left={left} right={right} />
    </>
  );
}

function Cell({ step, row }: { step?: Outline; row: Row }) {
  if (!step) return <td class="absent" />;
  return (
    <td>
      <span class="line" style={{ paddingLeft: 12 * Math.min(row.depth, 8) }}>
        <span class="dim">{step.index}</span>
        <KindBadge kind={step.kind} />
        <span class="name">{step.name}</span>
      </span>
    </td>
  );
}

function Words({ change }: { change: Change }) {
  const side = (edit: string, Tag: "del" | "ins") => (
    <pre>
      {change.words.map(({ edit: own, text }) =>
        own === edit ? <Tag>{text}</Tag> : own === "same" && text,
      )}
    </pre>
  );
  return (
    <div class="words">
      <code>{change.path}</code>
      {side("removed", "del")}
      {side("added", "ins")}
    </div>
  );
}

function Total(props: { label: string; delta: Delta; format: (it: number | null) => string }) {
  const { a, b, change } = props.delta;
  const signed = change ? ` (${change < 0 ? "−" : "+"}${props.format(Math.abs(change))})` : "";
  const text = `${props.format(a)} → ${props.format(b)}${signed}`;
  return <Fact label={props.label}>{(a ?? b) !== null && text}</Fact>;
}
