/** What stands in for content: nothing yet, nothing at all, or a failure. */

import type { ComponentChildren } from "preact";
import { useErrorBoundary } from "preact/hooks";

export function Notice({ title, children }: { title: string; children?: ComponentChildren }) {
  return (
    <div class="notice">
      <h2>{title}</h2>
      {children}
    </div>
  );
}

/** Shown until there is a value. */
export function Waiting({ error }: { error?: Error }) {
  if (!error) return <p class="waiting">Loading…</p>;
  return (
    <p class="failure" role="alert">
      {error.message}
    </p>
  );
}

/** Keeps one value that cannot be drawn from taking the page with it. */
export function Boundary({ children }: { children: ComponentChildren }) {
  const [error] = useErrorBoundary() as [unknown, unknown];
  if (!(error instanceof Error)) return <>{children}</>;
  return <Waiting error={new Error(`This cannot be shown: ${error.message}`)} />;
}
