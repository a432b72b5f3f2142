/** The graph beside the detail: the one that was declared if there is one, else the steps. */

import { useMemo } from "preact/hooks";

import type { Query } from "../data/server";
import type { PaneProps } from "../run/pane";
import { ROOT } from "../run/tree";
import { useKeys } from "../shell/keys";
import { amend } from "../shell/route";
import { Notice } from "../widgets/notice";
import { DeclaredGraph } from "./declared";
import { FlowGraph } from "./flow";
import { isGraph, walkOf } from "./walk";

export function GraphPane({ query, ...pane }: PaneProps & { query: Query }) {
  const { tree, selected, onSelect } = pane;
  const order = useMemo(() => tree.rows(new Set()).map(({ index }) => index), [tree]);
  const graphs = useMemo(() => tree.steps.filter(isGraph), [tree]);
  const graph =
    tree.lineage(selected).find(isGraph) ??
    graphs.findLast(({ index }) => index < selected) ??
    graphs[0];
  const walk = graph && query.graph !== "steps" ? walkOf(tree, graph) : undefined;

  const move = (by: number) => () => onSelect(order[order.indexOf(selected) + by] ?? selected);
  const visit = (direction: 1 | -1) => () => {
    const steps = new Set(walk?.visits.map(({ step }) => step));
    onSelect(tree.next(selected, direction, (step) => steps.has(step))?.index ?? selected);
  };
  useKeys({
    ArrowDown: move(1),
    j: move(1),
    ArrowUp: move(-1),
    k: move(-1),
    ArrowRight: walk ? visit(1) : move(1),
    ArrowLeft: walk ? visit(-1) : move(-1),
    Home: () => onSelect(ROOT),
    End: () => onSelect(order.at(-1) ?? ROOT),
  });

  if (!tree.steps.length) return <Notice title="No steps" />;
  return (
    <div class="graph">
      {graph && (
        <div class="choice" role="group" aria-label="Which graph">
          <button aria-pressed={!!walk} onClick={() => amend({ graph: "" })}>
            Declared: {graph.name}
          </button>
          <button aria-pressed={!walk} onClick={() => amend({ graph: "steps" })}>
            As it ran
          </button>
        </div>
      )}
      {walk ? (
        <DeclaredGraph key={walk.graph.index} walk={walk} {...pane} />
      ) : (
        <FlowGraph {...pane} />
      )}
    </div>
  );
}
