/** Two panes side by side, with a divider that can be moved. */

import type { ComponentChildren } from "preact";

import { usePreference } from "../shell/preferences";
import { drag } from "./drag";

export function Split({ left, right }: { left: ComponentChildren; right: ComponentChildren }) {
  const [kept, keep] = usePreference("split");
  const percent = Number(kept) || 48;
  const resize = (to: number) => keep(Math.min(80, Math.max(20, to)).toFixed(1));
  return (
    <div class="split" style={{ "--left": `${percent}%` }}>
      <div class="pane">{left}</div>
      <div
        class="divider"
        role="separator"
        aria-label="Width of the panes"
        aria-orientation="vertical"
        aria-valuenow={percent}
        tabIndex={0}
        onPointerDown={(press) => {
          press.preventDefault();
          drag(press, { move: ({ clientX }) => resize((100 * clientX) / innerWidth) });
        }}
        onKeyDown={(event) => {
          if (event.key !== "ArrowLeft" && event.key !== "ArrowRight") return;
          event.preventDefault();
          resize(percent + (event.key === "ArrowLeft" ? -4 : 4));
        }}
      />
      <div class="pane">{right}</div>
    </div>
  );
}
