/** What every part of a run's page is given. */

import type { Tree } from "./tree";

export interface PaneProps {
  tree: Tree;
  /** A step's index, or `ROOT`. */
  selected: number;
  onSelect: (index: number) => void;
}
