/** Hours or days in a row, with those in which nothing ran. */

import type { Group } from "../data/model";

export type Unit = "hour" | "day";

export interface Period {
  label: string;
  /** In the server's time, as its filters take them. */
  since: string;
  until: string;
  group?: Group;
}

const LENGTH = { hour: 3_600_000, day: 86_400_000 };
const FEWEST = 12;
const MOST = 730;

export function periodsOf(groups: Group[], unit: Unit): Period[] {
  // A key has no time zone. It is reckoned as UTC only so that every day has 24 hours.
  const timeOf = ({ key }: Group) => Date.parse(unit === "day" ? key : `${key}Z`);
  const keyOf = (time: number) => new Date(time).toISOString().slice(0, unit === "day" ? 10 : 16);
  const byTime = new Map(groups.map((group) => [timeOf(group), group]));
  const times = [...byTime.keys()];
  const [first = 0, last = 0] = [times[0], times.at(-1)];
  const length = Math.min(MOST, Math.max(FEWEST, (last - first) / LENGTH[unit] + 1));
  const format = new Intl.DateTimeFormat(undefined, {
    timeZone: "UTC",
    ...(unit === "day" ? { month: "short", day: "numeric" } : { hour: "numeric" }),
  });
  return Array.from({ length }, (_, at) => {
    const time = last - (length - 1 - at) * LENGTH[unit];
    const [since, until] = [keyOf(time), keyOf(time + LENGTH[unit])];
    return { label: format.format(time), since, until, group: byTime.get(time) };
  });
}
