/** Following a pointer from its press to its release. */

const SLACK = 4;

interface Gesture {
  move: (event: PointerEvent) => void;
  /** `moved` is false for a click. */
  end?: (event: PointerEvent, moved: boolean) => void;
}

export function drag(press: PointerEvent, { move, end }: Gesture): void {
  if (press.button !== 0) return;
  const stop = new AbortController();
  const options = { signal: stop.signal };
  let moved = false;
  function onMove(event: PointerEvent) {
    moved ||= Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY) > SLACK;
    if (moved) move(event);
  }
  function onRelease(event: PointerEvent) {
    stop.abort();
    end?.(event, moved);
  }
  addEventListener("pointermove", onMove, options);
  addEventListener("pointerup", onRelease, options);
  addEventListener("pointercancel", onRelease, options);
}
