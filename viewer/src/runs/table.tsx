/** A table whose rows lead somewhere, by pointer or by keyboard. */

import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

import { useKeys } from "../shell/keys";
import { go } from "../shell/route";

interface Props {
  label: string;
  head: ComponentChildren;
  rows: { href: string; cells: ComponentChildren }[];
}

export function LinkTable({ label, head, rows }: Props) {
  const element = useRef<HTMLTableElement>(null);
  // Kept by address, so that it stays on its row when new ones arrive above.
  const [cursor, setCursor] = useState<string>();
  const at = rows.findIndex(({ href }) => href === cursor);
  const moveTo = (to: number) => () =>
    setCursor(rows[Math.min(rows.length - 1, Math.max(0, to))]?.href);
  const current = rows[Math.max(0, at)];
  useKeys({
    ArrowDown: moveTo(at + 1),
    j: moveTo(at + 1),
    ArrowUp: moveTo(at - 1),
    k: moveTo(at - 1),
    Home: moveTo(0),
    End: moveTo(Infinity),
    Enter: current && (() => go(current.href)),
  });
  useLayoutEffect(() => {
    element.current?.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
  }, [cursor]);

  return (
    <table ref={element} class="listing links" aria-label={label}>
      <thead>
        <tr>{head}</tr>
      </thead>
      <tbody>
        {rows.map(({ href, cells }) => (
          <tr
            key={href}
            aria-current={href === cursor}
            onClick={({ target }) => {
              if (target instanceof Element && !target.closest("a")) go(href);
            }}
          >
            {cells}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
