/** Loads data for a component, and loads it again when the server says that it has changed. */

import { useEffect, useRef, useState } from "preact/hooks";

import type { Run } from "./model";
import { useSource } from "./source";

export interface Loaded<T> {
  /** The last value that arrived, which stays on screen while the next is on its way. */
  value?: T;
  error?: Error;
  /** True while `value` or `error` belongs to earlier inputs. */
  stale: boolean;
}

const PAUSE_MS = 200;

export function useLoad<T>(
  load: () => Promise<T>,
  inputs: unknown[],
  concerns?: (changed: Run) => boolean,
): Loaded<T> {
  const { server } = useSource();
  const key = JSON.stringify(inputs);
  const [state, setState] = useState<{ key?: string; value?: T; error?: Error }>({});
  const latest = useRef({ load, concerns });
  latest.current = { load, concerns };

  useEffect(() => {
    const job = { wanted: true, busy: false, due: false };
    const wanted = () => job.wanted;
    async function refresh() {
      job.due = true;
      if (job.busy) return;
      job.busy = true;
      while (job.due && wanted()) {
        job.due = false;
        const began = performance.now();
        const result = await latest.current.load().then(
          (value) => ({ value }),
          (error: unknown) => ({ error: error as Error }),
        );
        if (!wanted()) return;
        setState((old) => ({ key, value: old.key === key ? old.value : undefined, ...result }));
        // A busy agent and a large run must not keep the page and the server occupied.
        const pause = Math.max(PAUSE_MS, 2 * (performance.now() - began));
        await new Promise((resolve) => setTimeout(resolve, pause));
      }
      job.busy = false;
    }
    void refresh();
    const unsubscribe = server?.subscribe((run) => {
      const { concerns } = latest.current;
      if (concerns && (!run || concerns(run))) void refresh();
    });
    return () => {
      job.wanted = false;
      unsubscribe?.();
    };
  }, [key, server]);

  return { value: state.value, error: state.error, stale: state.key !== key };
}
