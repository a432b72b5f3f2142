/** A call's messages, each marked with how it changed. Long stretches fold. */

import { useState } from "preact/hooks";

import { plural } from "../widgets/figures";
import { useHoldsSought } from "../widgets/sought";
import { type Entry, textOf } from "./changes";
import { MessageCard } from "./message";

/** How many messages stay in sight at the end of a stretch of each kind. */
const IN_SIGHT = { kept: 0, dropped: 1, new: 40, echoed: 40, changed: 40 };

/** `marked` is false where every message is new, and saying so would be noise. */
export function Entries({ entries, marked }: { entries: Entry[]; marked: boolean }) {
  const stretches: Entry[][] = [];
  for (const entry of entries) {
    const last = stretches.at(-1);
    if (last?.[0]?.change === entry.change) last.push(entry);
    else stretches.push([entry]);
  }
  return (
    <>
      {stretches.map((stretch) => (
        <Stretch entries={stretch} marked={marked} />
      ))}
    </>
  );
}

function Stretch({ entries, marked }: { entries: Entry[]; marked: boolean }) {
  const [asked, setAsked] = useState(false);
  const change = entries[0]?.change ?? "kept";
  const above = entries.slice(0, Math.max(0, entries.length - IN_SIGHT[change]));
  const sought = useHoldsSought(() => above.map(({ message }) => textOf(message)).join("\n"));
  const hidden = asked || sought ? 0 : above.length;
  const word = change === "echoed" ? "new" : change;
  const mark = word === "kept" || (word === "new" && !marked) ? undefined : word;
  return (
    <>
      {hidden > 0 && (
        <button class={`folded ${word}`} onClick={() => setAsked(true)}>
          Show {plural(hidden, `${word === "kept" ? "unchanged" : (mark ?? "earlier")} message`)}
        </button>
      )}
      {entries.slice(hidden).map((entry, at) => (
        <MessageCard
          key={hidden + at}
          message={entry.message}
          mark={mark}
          before={entry.change === "changed" ? entry.before : undefined}
        />
      ))}
    </>
  );
}
