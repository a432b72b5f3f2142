/** Runs, errors, latency, tokens and cost: in all, over time, and by model, tool or tag. */

import { useLoad } from "../data/load";
import type { Group, Stats } from "../data/model";
import type { Query, Server } from "../data/server";
import { NoRunsYet } from "../runs/empty";
import { amend, href, useTitle } from "../shell/route";
import { HealthCards } from "../why/health";
import { Field } from "../widgets/field";
import { cost, count, duration, plural, tokens } from "../widgets/figures";
import { Notice, Waiting } from "../widgets/notice";
import { Tabs } from "../widgets/tabs";
import { Chart, type Measure } from "./chart";
import { periodsOf, type Unit } from "./periods";

const RANGES = [
  { id: "24h", label: "24 hours", key: "1" },
  { id: "7d", label: "7 days", key: "2" },
  { id: "30d", label: "30 days", key: "3" },
  { id: "all", label: "All time", key: "4" },
];

const GROUPINGS = [
  { id: "model", label: "By model", key: "5" },
  { id: "tool", label: "By tool", key: "6" },
  { id: "tag", label: "By tag", key: "7" },
];

const MEASURES: Measure[] = [
  {
    title: "Runs",
    format: count,
    whole: true,
    series: [{ name: "runs", colour: "strong", value: (it) => it.count }],
  },
  {
    title: "Errors",
    format: count,
    whole: true,
    series: [{ name: "failed runs", colour: "is-error", value: (it) => it.errors }],
  },
  {
    title: "Latency",
    format: duration,
    series: [
      { name: "p99", colour: "faint", value: (it) => it.p99_ms },
      { name: "p90", colour: "medium", value: (it) => it.p90_ms },
      { name: "p50", colour: "strong", value: (it) => it.p50_ms },
    ],
  },
  {
    title: "Tokens",
    format: count,
    whole: true,
    series: [
      { name: "output", colour: "medium", value: (it) => it.output_tokens, top: tokens },
      { name: "input", colour: "strong", value: (it) => it.input_tokens },
    ],
  },
  {
    title: "Cost",
    format: cost,
    series: [{ name: "priced calls", colour: "strong", value: (it) => it.priced_usd }],
  },
];

export function Dashboard({ server, query }: { server: Server; query: Query }) {
  const range = RANGES.find(({ id }) => id === query.range)?.id ?? "7d";
  const by = GROUPINGS.find(({ id }) => id === query.by)?.id ?? "model";
  const filters = { name: query.name, tag: query.tag, model: query.model };
  const within = { ...filters, since: range === "all" ? undefined : range };
  const { value, error } = useLoad(
    async () => {
      const days = await server.stats({ ...within, by: "day" });
      // One bar says nothing about change, so a single day is shown by the hour.
      const unit: Unit = range === "24h" || days.groups.length === 1 ? "hour" : "day";
      return { unit, stats: unit === "day" ? days : await server.stats({ ...within, by: unit }) };
    },
    [within],
    () => true,
  );
  useTitle("Dashboard");

  function content() {
    if (!value) return <Waiting error={error} />;
    if (!value.stats.runs)
      return Object.values(within).some(Boolean) ? (
        <Notice title="No runs in this time">
          <a href={href(["dashboard"], { range: "all" })}>See all time, without filters</a>
        </Notice>
      ) : (
        <NoRunsYet />
      );
    const periods = periodsOf(value.stats.groups, value.unit);
    const caption = `by ${value.unit}, to ${periods.at(-1)?.since.slice(0, 10) ?? ""}`;
    return (
      <>
        <Totals {...value.stats} />
        <div class="charts">
          {MEASURES.map((measure) => (
            <Chart {...measure} periods={periods} caption={caption} filters={filters} />
          ))}
          <HealthCards {...{ server, within, periods, filters }} unit={value.unit} />
        </div>
        <div class="card breakdown">
          <Tabs tabs={GROUPINGS} chosen={by} onChoose={(id) => amend({ by: id })} />
          <Breakdown server={server} query={{ ...within, by }} />
        </div>
      </>
    );
  }
  return (
    <>
      <div class="toolbar">
        <Tabs tabs={RANGES} chosen={range} onChoose={(id) => amend({ range: id })} />
        <span class="gap" />
        <Field name="name" label="Name" query={query} />
        <Field name="tag" label="Tag" query={query} />
        <Field name="model" label="Model" query={query} />
      </div>
      <div class="scroll dashboard">{content()}</div>
    </>
  );
}

function spent({ priced_usd, unpriced_calls }: Group): string {
  return `${unpriced_calls && priced_usd !== null ? "≥ " : ""}${cost(priced_usd)}`;
}

function Totals({ runs, errors, incomplete, total }: Stats) {
  const unpriced = total.unpriced_calls;
  const figures = [
    ["Runs", count(runs), incomplete ? `${count(incomplete)} incomplete` : "all complete"],
    ["Errors", count(errors), `${Number(((100 * errors) / runs).toFixed(1))}% of runs`],
    [
      "Median latency",
      duration(total.p50_ms),
      `p90 ${duration(total.p90_ms)}, p99 ${duration(total.p99_ms)}`,
    ],
    [
      "Tokens",
      count(tokens(total)),
      `${count(total.input_tokens)} in, ${count(total.output_tokens)} out`,
    ],
    [
      "Cost",
      spent(total),
      unpriced ? `${plural(unpriced, "call")} without a price` : "at list prices",
    ],
  ];
  return (
    <div class="totals">
      {figures.map(([label, figure, note]) => (
        <div class="card" role="group" aria-label={label}>
          <span class="dim">{label}</span>
          <b>{figure}</b>
          <span class="dim">{note}</span>
        </div>
      ))}
    </div>
  );
}

function Breakdown({ server, query }: { server: Server; query: Query }) {
  const { value, error } = useLoad(
    () => server.stats(query),
    [query],
    ({ status }) => status !== "running",
  );
  if (!value) return <Waiting error={error} />;
  if (!value.groups.length) return <p class="waiting">No {query.by} calls.</p>;
  return (
    <table class="listing" aria-label="Breakdown">
      <thead>
        <tr>
          <th>Name</th>
          {[
            query.by === "tag" ? "Runs" : "Calls",
            "Errors",
            "p50",
            "p90",
            "p99",
            "Tokens",
            "Cost",
          ].map((name) => (
            <th class="number">{name}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {value.groups.map((group) => (
          <tr>
            <td class="wide">{group.key}</td>
            <td class="number">{count(group.count)}</td>
            <td class={group.errors ? "number failure" : "number"}>{count(group.errors)}</td>
            {[group.p50_ms, group.p90_ms, group.p99_ms].map((ms) => (
              <td class="number">{duration(ms)}</td>
            ))}
            <td class="number">{count(tokens(group))}</td>
            <td class="number">{spent(group)}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
