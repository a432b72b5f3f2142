/** The error, values and notes of a run or a step. */

import type { Failure, Recorded } from "../data/model";
import { LongText, Section, ValueSection } from "../widgets/value";

export function ErrorSection({ error, handled }: { error: Failure | null; handled?: boolean }) {
  if (!error) return null;
  const summary = `${error.type}: ${error.message}`;
  return (
    <Section title={handled ? "Handled error" : "Error"} copy={`${summary}\n${error.stack ?? ""}`}>
      <div class="error-box">
        <p>
          <LongText text={summary} />
        </p>
        {error.stack && (
          <details>
            <summary>Stack</summary>
            <pre>
              <LongText text={error.stack} limit={10_000} />
            </pre>
          </details>
        )}
      </div>
    </Section>
  );
}

export function Values({ of: { input, output, metadata, masked } }: { of: Recorded }) {
  return (
    <>
      {input !== null && <ValueSection title="Input" value={input} />}
      {output !== null && <ValueSection title="Output" value={output} />}
      {input === null && output === null && <p class="dim">No input or output is recorded.</p>}
      {Object.keys(metadata).length > 0 && <ValueSection title="Metadata" value={metadata} />}
      {masked && <p class="dim">Secrets were masked in {masked.join(", ")}.</p>}
    </>
  );
}
