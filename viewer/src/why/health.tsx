/** Health over time, and the commonest findings, for the dashboard. */

import { Chart, type Measure } from "../dashboard/chart";
import type { Period, Unit } from "../dashboard/periods";
import { useLoad } from "../data/load";
import type { Group } from "../data/model";
import type { Query, Server } from "../data/server";
import { runHref } from "../shell/route";
import { count, plural } from "../widgets/figures";
import type { Health } from "./model";

const LISTED = 7;
const RUNS = 500;
/** From the top of a bar down. */
const STACK: Health[] = ["unknown", "healthy", "degraded", "failed"];

interface Props {
  server: Server;
  within: Query;
  unit: Unit;
  periods: Period[];
  filters: Query;
}

export function HealthCards({ server, within, unit, periods, filters }: Props) {
  const { value } = useLoad(
    () => server.health({ ...within, by: unit, limit: String(RUNS) }),
    [within, unit],
    ({ status }) => status !== "running",
  );
  if (!value) return null;
  const byKey = new Map(value.periods.map((period) => [period.key, period]));
  const sum = (healths: Health[]) => (group: Group) =>
    healths.reduce((total, health) => total + (byKey.get(group.key)?.[health] ?? 0), 0);
  const series: Measure["series"] = STACK.map((health, at) => ({
    name: health,
    colour: `is-${health}`,
    value: sum([health]),
    top: sum(STACK.slice(at)),
  }));
  const caption = value.limited ? `of the newest ${RUNS} runs` : `by ${unit}`;
  return (
    <>
      <Chart title="Health" format={count} whole {...{ series, periods, caption, filters }} />
      <section class="card commonest" aria-label="Commonest findings">
        <b>Commonest findings</b>
        {!value.patterns.length && <p class="dim">None.</p>}
        {value.patterns.slice(0, LISTED).map(({ pattern, runs, latest }) => (
          <p class="line">
            <a href={runHref(latest)} title="Open the latest such run">
              {pattern}
            </a>
            <span class="gap" />
            <span class="dim">{plural(runs, "run")}</span>
          </p>
        ))}
      </section>
    </>
  );
}
