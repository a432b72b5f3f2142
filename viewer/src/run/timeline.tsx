/** Every step against time. Click to choose one, and drag to zoom. */

import { useMemo, useRef, useState } from "preact/hooks";

import { failed, type Outline } from "../data/model";
import { drag } from "../widgets/drag";
import { clipped, duration, roundUp } from "../widgets/figures";
import { useSize } from "../widgets/size";
import type { PaneProps } from "./pane";
import { paint, ROOT, type Span, type Tree } from "./tree";

const LANES = 8;
const AXIS = 18;
const THINNEST = 2;
const LABELLED_PITCH = 17;
const LETTER = 7;

type Props = PaneProps & { span: Span; onZoom: (span?: Span) => void };

export function Timeline({ tree, selected, onSelect, span, onZoom }: Props) {
  const element = useRef<HTMLDivElement>(null);
  const { width } = useSize(element);
  const [brush, setBrush] = useState<Span>();
  const [hovered, setHovered] = useState<Outline>();
  const { lanes, used } = useMemo(() => pack(tree), [tree]);
  const pitch = used > 4 ? 9 : LABELLED_PITCH;
  const [from, to] = span;
  const scale = width / (to - from);

  function box(step: Outline) {
    const x = Math.max(0, (step.start_ms - from) * scale);
    const right = Math.min(width, (tree.end(step) - from) * scale);
    const y = AXIS + (lanes[step.index] ?? 0) * pitch;
    const length = Math.max(THINNEST, right - x - 1);
    return { x: Math.min(x, width - THINNEST), y, width: length, height: pitch - 2 };
  }
  const isShown = (step: Outline) => step.start_ms <= to && tree.end(step) >= from;

  // One path for each colour, without the bars that fall on pixels already painted.
  const paths = useMemo(() => {
    const drawn = new Map<string, { d: string; reach: number[]; alarming: boolean }>();
    for (const step of tree.steps.filter(isShown)) {
      const { x, y, width, height } = box(step);
      const path = drawn.get(paint(step)) ?? { d: "", reach: [], alarming: failed(step) };
      drawn.set(paint(step), path);
      if (x + width < (path.reach[y] ?? 0) + 1) continue;
      path.reach[y] = x + width;
      path.d += `M${x.toFixed(1)} ${y}h${width.toFixed(1)}v${height}H${x.toFixed(1)}z`;
    }
    return [...drawn].sort(([, a], [, b]) => Number(a.alarming) - Number(b.alarming));
  }, [tree, span, width]);

  const labels = useMemo(() => {
    const isWide = (step: Outline) => isShown(step) && box(step).width > 6 * LETTER;
    return pitch === LABELLED_PITCH ? tree.steps.filter(isWide) : [];
  }, [tree, span, width]);

  function locate({ clientX, clientY }: PointerEvent) {
    const { left, top } = element.current?.getBoundingClientRect() ?? { left: 0, top: 0 };
    const time = Math.min(to, Math.max(from, from + (clientX - left) / scale));
    return { time, lane: Math.floor((clientY - top - AXIS) / pitch) };
  }
  function stepAt(event: PointerEvent): Outline | undefined {
    const { time, lane } = locate(event);
    const near = (slack: number) => (step: Outline) =>
      lanes[step.index] === lane && step.start_ms - slack <= time && time <= tree.end(step) + slack;
    return tree.steps.findLast(near(0)) ?? tree.steps.findLast(near(4 / scale));
  }
  function press(first: PointerEvent) {
    const swept = (last: PointerEvent) =>
      [locate(first).time, locate(last).time].sort((a, b) => a - b) as Span;
    drag(first, {
      move: (event) => setBrush(swept(event)),
      end(event, moved) {
        setBrush(undefined);
        if (moved) onZoom(swept(event));
        else onSelect(stepAt(event)?.index ?? selected);
      },
    });
  }

  const height = AXIS + used * pitch + 2;
  const interval = roundUp(110 / scale);
  const ticks = Array.from(
    { length: width && Math.ceil((to - from) / interval) },
    (_, at) => (Math.ceil(from / interval) + at) * interval,
  ).filter((time) => (to - time) * scale > 50);
  const chosen = tree.steps[selected];
  return (
    <div class="timeline">
      <div ref={element} onPointerDown={press} onPointerMove={(event) => setHovered(stepAt(event))}>
        <svg width={width} height={height} role="img" aria-label="Timeline">
          <title>
            {hovered
              ? `${hovered.index} ${hovered.name}, ${duration(hovered.duration_ms)}`
              : "Drag to zoom"}
          </title>
          {ticks.map((time) => (
            <g class="tick" transform={`translate(${(time - from) * scale})`}>
              <line y2={height} />
              <text x={4} y={12}>
                {tickLabel(time, interval)}
              </text>
            </g>
          ))}
          {paths.map(([classes, { d }]) => (
            <path key={classes} class={`bars ${classes}`} d={d} />
          ))}
          {labels.map((step) => {
            const { x, y, width } = box(step);
            return (
              <text class={`label from-${step.source}`} x={x + 5} y={y + 11}>
                {clipped(step.name, Math.floor(width / LETTER) - 2)}
              </text>
            );
          })}
          {width > 0 && chosen && isShown(chosen) && <rect class="chosen" {...box(chosen)} />}
          {brush && (
            <rect
              class="brush"
              x={(brush[0] - from) * scale}
              width={(brush[1] - brush[0]) * scale}
              height={height}
            />
          )}
        </svg>
      </div>
      {span !== tree.busy && <button onClick={() => onZoom()}>Zoom out</button>}
    </div>
  );
}

/** With as many digits as tell one tick from the next. */
function tickLabel(ms: number, interval: number): string {
  const [size, unit] = interval < 100 ? [1, "ms"] : [1000, "s"];
  return `${(ms / size).toLocaleString("en", { maximumFractionDigits: 6 })} ${unit}`;
}

/** Gives each step the first lane below its parent's that is free when it starts. */
function pack(tree: Tree): { lanes: Uint8Array; used: number } {
  const lanes = new Uint8Array(tree.steps.length);
  const busyUntil: number[] = [];
  for (const step of tree.steps) {
    let lane = Math.min(LANES - 1, (lanes[step.parent ?? ROOT] ?? -1) + 1);
    while (lane < LANES - 1 && (busyUntil[lane] ?? -Infinity) > step.start_ms + 0.002) lane++;
    lanes[step.index] = lane;
    busyUntil[lane] = tree.end(step);
  }
  return { lanes, used: Math.max(1, busyUntil.length) };
}
