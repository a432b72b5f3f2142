/** Numbers and times as people read them. What is unknown is a dash, never 0. */

type Figure = number | null | undefined;

const UNKNOWN = "–";
const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const clock = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

export function duration(ms: Figure): string {
  if (ms == null) return UNKNOWN;
  if (ms < 999.5) return `${Number(ms.toFixed(ms < 1 ? 2 : ms < 10 ? 1 : 0))} ms`;
  if (ms < 59_950) return `${Number((ms / 1000).toFixed(ms < 10_000 ? 2 : 1))} s`;
  const seconds = Math.round(ms / 1000);
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
  return `${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min`;
}

export function count(value: Figure): string {
  return value == null ? UNKNOWN : (value < 1_000_000 ? whole : short).format(value);
}

export function plural(value: number, noun: string): string {
  return `${whole.format(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function cost(usd: Figure): string {
  if (usd == null) return UNKNOWN;
  if (usd === 0 || usd >= 0.1) return `$${usd.toFixed(2)}`;
  return `$${usd.toFixed(Math.min(10, 1 - Math.floor(Math.log10(usd))))}`;
}

export function tokens(usage: { input_tokens: Figure; output_tokens: Figure }): number | null {
  const { input_tokens: input, output_tokens: output } = usage;
  return input == null && output == null ? null : (input ?? 0) + (output ?? 0);
}

export function moment(time: string): string {
  return clock.format(new Date(time));
}

export function shortId(id: string): string {
  return id.slice(0, 8);
}

/** The first `length` units of a text, with no character cut in half. */
export function clipped(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length).replace(/[\ud800-\udbff]$/, "")}…`;
}

/** The smallest of 1, 2, 5, 10, 20 … that is at least `value`. */
export function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((factor) => factor * power >= value) ?? 10);
}
