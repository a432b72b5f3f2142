/** The graph of the steps that ran. */

import { useMemo } from "preact/hooks";

import type { PaneProps } from "../run/pane";
import { paint } from "../run/tree";
import { ORIGINS } from "../widgets/badges";
import { clipped, duration, plural } from "../widgets/figures";
import { layOut, NODE, type Shape } from "./flow-layout";
import { Stage } from "./stage";

export function FlowGraph({ tree, selected, onSelect }: PaneProps) {
  const { width, height, shapes, edges } = useMemo(() => layOut(tree, selected), [tree, selected]);
  const chosen = shapes.find(({ step, form }) => step.index === selected && form !== "more");
  // Edges that meet at one step bend at the same height, so that they read as a fork or a join.
  const lines = edges.map(([from, to]) => `M${from.x} ${from.y}V${to.y - 20}H${to.x}V${to.y}`);
  return (
    <Stage width={width} height={height} focus={chosen && { ...chosen, ...NODE }}>
      {shapes.map((shape) => (
        <g
          key={`${shape.form} ${shape.step.index}`}
          class={`node ${shape.form === "more" ? "more" : `${shape.form} ${paint(shape.step)}`}`}
          transform={`translate(${shape.x} ${shape.y})`}
          role="button"
          aria-label={
            shape.form === "more" ? "More steps" : `${shape.step.index} ${shape.step.name}`
          }
          aria-current={shape === chosen}
          onClick={() => onSelect(shape.step.index)}
        >
          <rect width={shape.width} height={shape.height} rx={7} />
          <Label {...shape} />
        </g>
      ))}
      {lines.map((d) => (
        <path class="edge" d={d} />
      ))}
    </Stage>
  );
}

function Label({ step, form, hidden }: Shape) {
  if (form === "more")
    return (
      <text class="centred" x={NODE.width / 2} y={NODE.height / 2}>
        {plural(hidden, "more step")}
      </text>
    );
  const notes = [
    step.kind,
    step.status === "ok" ? duration(step.duration_ms) : step.status,
    step.source !== "live" && ORIGINS[step.source][0],
    hidden > 0 && `${hidden} inside`,
  ];
  return (
    <>
      <title>{`${step.index} ${step.name}\n${step.preview}`}</title>
      <text class="name" x={12} y={18}>
        {clipped(step.name, 23)}
      </text>
      <text class="note" x={12} y={35}>
        {notes.filter(Boolean).join(" · ")}
      </text>
    </>
  );
}
