/** A bar chart over time. Each period links to its runs. */

import { useRef } from "preact/hooks";

import type { Group } from "../data/model";
import type { Query } from "../data/server";
import { href } from "../shell/route";
import { roundUp } from "../widgets/figures";
import { useSize } from "../widgets/size";
import type { Period } from "./periods";

const [LEFT, RIGHT, TOP, PLOT, BOTTOM] = [62, 18, 8, 130, 22];

export interface Measure {
  title: string;
  format: (value: number | null) => string;
  /** Each is drawn over the one before, which is at least as tall. `top` defaults to `value`. */
  series: {
    name: string;
    colour: string;
    value: (group: Group) => number | null;
    top?: (group: Group) => number | null;
  }[];
  /** Whether it has no fractions. */
  whole?: boolean;
}

type Props = Measure & { periods: Period[]; caption: string; filters: Query };

export function Chart({ title, format, series, filters, whole, periods, caption }: Props) {
  const element = useRef<HTMLDivElement>(null);
  const { width } = useSize(element);
  const tops = periods.map(({ group }) =>
    series.map((it) => (group && (it.top ?? it.value)(group)) ?? 0),
  );
  const interval = Math.max(whole ? 1 : 0, roundUp((Math.max(...tops.flat()) || 1) / 4));
  const lines = Math.max(1, Math.ceil(Math.max(...tops.flat()) / interval));
  const y = (value: number) => TOP + PLOT * (1 - value / (interval * lines));
  const pitch = Math.max(0, width - LEFT - RIGHT) / periods.length;
  const every = Math.ceil(70 / pitch);

  return (
    <figure class="card" aria-label={title}>
      <figcaption class="line">
        <b>{title}</b>
        <span class="dim">{caption}</span>
        <span class="gap" />
        {series.length > 1 &&
          series.map(({ name, colour }) => <span class={`legend ${colour}`}>{name}</span>)}
      </figcaption>
      <div ref={element}>
        <svg width={width} height={TOP + PLOT + BOTTOM}>
          {Array.from({ length: lines + 1 }, (_, at) => (
            <g class="tick" transform={`translate(0 ${y(at * interval)})`}>
              <line x1={LEFT} x2={width - RIGHT} />
              <text x={LEFT - 8} y={4} text-anchor="end">
                {format(at * interval)}
              </text>
            </g>
          ))}
          {periods.map(({ label, since, until, group }, at) => (
            <g class="tick" transform={`translate(${LEFT + at * pitch})`}>
              {(periods.length - 1 - at) % every === 0 && (
                <text x={pitch / 2} y={TOP + PLOT + 16} text-anchor="middle">
                  {label}
                </text>
              )}
              {group && (
                <a href={href([], { ...filters, since, until })} tabIndex={-1}>
                  <title>
                    {[
                      since.replace("T", " "),
                      ...series.map((it) => `${it.name}: ${format(it.value(group))}`),
                    ].join("\n")}
                  </title>
                  <rect class="period" y={TOP} width={pitch} height={PLOT} />
                  {series.map(({ colour }, which) => {
                    const top = y(tops[at]?.[which] ?? 0);
                    return (
                      <rect
                        class={`bars ${colour}`}
                        x={pitch * 0.14}
                        y={top}
                        width={pitch * 0.72}
                        height={y(0) - top}
                      />
                    );
                  })}
                </a>
              )}
            </g>
          ))}
        </svg>
      </div>
    </figure>
  );
}
