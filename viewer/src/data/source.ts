/** Where runs come from: a server, or the report that the page is. */

import { createContext } from "preact";
import { useContext } from "preact/hooks";

import type { Diagnosis } from "../why/model";
import type { Outline, Run, Step } from "./model";
import type { Server } from "./server";

export interface Source {
  /** Absent in a report, which has one run and nothing else. */
  readonly server?: Server;
  run(id: string): Promise<Run>;
  /** The run's steps, or only those that hold `text`. */
  outline(run: string, text?: string): Promise<Outline[]>;
  step(run: string, step: Outline): Promise<Step>;
  diagnosis(run: string): Promise<Diagnosis>;
}

export const SourceContext = createContext<Source | null>(null);

export function useSource(): Source {
  const source = useContext(SourceContext);
  if (!source) throw new Error("the viewer was started without a source of runs");
  return source;
}
