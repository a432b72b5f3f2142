/** Finds the application's active OpenTelemetry span, where every copy of its API keeps it. */

const API = Symbol.for("opentelemetry.js.api.1");
const SPAN = Symbol.for("OpenTelemetry Context Key SPAN");

interface Span {
  spanContext(): { traceId: string; spanId: string; traceFlags: number };
}
interface Api {
  context?: { active(): { getValue(key: symbol): Span | undefined } };
}

/** As a W3C `traceparent`. */
export function activeSpan(): string | null {
  try {
    const api = (globalThis as { [API]?: Api })[API];
    const span = api?.context?.active().getValue(SPAN)?.spanContext();
    if (!span || /^0*$/.test(span.traceId)) return null;
    return `00-${span.traceId}-${span.spanId}-${span.traceFlags.toString(16).padStart(2, "0")}`;
  } catch {
    return null;
  }
}
