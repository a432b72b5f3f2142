/** Keyboard shortcuts, which stand back while someone types. */

import { useLayoutEffect, useRef } from "preact/hooks";

/** Binds actions to values of `KeyboardEvent.key` for as long as the component is shown. */
export function useKeys(actions: Record<string, (() => void) | undefined>): void {
  const latest = useRef(actions);
  latest.current = actions;
  useLayoutEffect(() => {
    function pressed(event: KeyboardEvent) {
      const action = latest.current[event.key];
      if (!action || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey)
        return;
      const owners = `input, textarea, select, dialog${event.key === "Enter" ? ", a, button, summary" : ""}`;
      if (event.target instanceof Element && event.target.closest(owners)) return;
      event.preventDefault();
      action();
    }
    addEventListener("keydown", pressed);
    return () => removeEventListener("keydown", pressed);
  }, []);
}
