/** A drawing that can be panned and zoomed, and that keeps one box of itself in sight. */

import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

import { useKeys } from "../shell/keys";
import { drag } from "../widgets/drag";
import { useSize } from "../widgets/size";

export interface Box {
  x: number;
  y: number;
  width: number;
  height: number;
}

interface Camera {
  x: number;
  y: number;
  scale: number;
}

const MARGIN = 24;
/** Below this, names cannot be read, so a large graph opens in part. */
const LEGIBLE = 0.8;

export function Stage(props: {
  width: number;
  height: number;
  focus?: Box;
  children: ComponentChildren;
}) {
  const { width, height, focus } = props;
  const element = useRef<HTMLDivElement>(null);
  const sight = useSize(element);
  const [moved, setCamera] = useState<Camera>();

  function fitted(least: number): Camera {
    const room = [(sight.width - 2 * MARGIN) / width, (sight.height - 2 * MARGIN) / height];
    const scale = Math.max(least, Math.min(1.1, ...room));
    const y = Math.max(MARGIN, (sight.height - height * scale) / 2);
    return { x: (sight.width - width * scale) / 2, y, scale };
  }
  const camera = moved ?? fitted(LEGIBLE);

  function zoom(factor: number, x = sight.width / 2, y = sight.height / 2) {
    const scale = Math.min(4, Math.max(0.02, camera.scale * factor));
    const ratio = scale / camera.scale;
    setCamera({ x: x - (x - camera.x) * ratio, y: y - (y - camera.y) * ratio, scale });
  }
  const [zoomIn, zoomOut] = [() => zoom(1.25), () => zoom(0.8)];
  const fit = () => setCamera(fitted(0.02));
  useKeys({ "+": zoomIn, "=": zoomIn, "-": zoomOut, "0": fit });

  useLayoutEffect(() => {
    if (!focus || !sight.width) return;
    const { scale } = camera;
    const inSight = (offset: number, from: number, length: number, room: number) =>
      Math.max(
        MARGIN - from * scale,
        Math.min(offset, room - 2 * MARGIN - (from + length) * scale),
      );
    const x = inSight(camera.x, focus.x, focus.width, sight.width);
    const y = inSight(camera.y, focus.y, focus.height, sight.height);
    if (x !== camera.x || y !== camera.y) setCamera({ x, y, scale });
  }, [focus?.x, focus?.y, sight.width > 0]);

  return (
    <div ref={element} class="stage">
      <svg
        aria-label="Graph"
        onPointerDown={(press) =>
          drag(press, {
            move: ({ clientX, clientY }) =>
              setCamera({
                ...camera,
                x: camera.x + clientX - press.clientX,
                y: camera.y + clientY - press.clientY,
              }),
          })
        }
        onWheel={(event) => {
          event.preventDefault();
          const { left, top } = event.currentTarget.getBoundingClientRect();
          // A pinch arrives as a wheel with Ctrl held.
          if (event.ctrlKey || event.metaKey)
            zoom(
              Math.exp(-Math.max(-30, Math.min(30, event.deltaY)) / 120),
              event.clientX - left,
              event.clientY - top,
            );
          else setCamera({ ...camera, x: camera.x - event.deltaX, y: camera.y - event.deltaY });
        }}
      >
        <defs>
          {["arrow", "arrow-taken"].map((id) => (
            <marker
              id={id}
              markerUnits="userSpaceOnUse"
              markerWidth={8}
              markerHeight={8}
              refX={7}
              refY={4}
              orient="auto"
            >
              <path d="M0 0 8 4 0 8z" />
            </marker>
          ))}
        </defs>
        <g class="camera" transform={`translate(${camera.x} ${camera.y}) scale(${camera.scale})`}>
          {props.children}
        </g>
      </svg>
      <div class="zoom">
        <button onClick={zoomOut} aria-label="Zoom out" title="Zoom out (-)">
          −
        </button>
        <button onClick={zoomIn} aria-label="Zoom in" title="Zoom in (+, or Ctrl and the wheel)">
          +
        </button>
        <button onClick={fit} title="Fit (0)">
          Fit
        </button>
      </div>
    </div>
  );
}
