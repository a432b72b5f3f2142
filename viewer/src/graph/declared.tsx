/** A declared graph, with the path taken, visit counts and the active node. */

import {
  type EdgeLabel,
  Graph,
  type GraphLabel,
  layout,
  type NodeLabel,
  type Point,
} from "@dagrejs/dagre";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";

import type { Outline } from "../data/model";
import type { PaneProps } from "../run/pane";
import { paint } from "../run/tree";
import { clipped, plural } from "../widgets/figures";
import { type Box, Stage } from "./stage";
import { type Edge, END, START, type Visit, type Walk } from "./walk";

const LISTED = 40;
const MANY_EDGES = 150;

export function DeclaredGraph({ walk, tree, selected, onSelect }: PaneProps & { walk: Walk }) {
  const { nodes, visits, taken } = walk;
  // A router without declared targets has an edge to every node, too many to read or lay out.
  const crowded = walk.edges.length > MANY_EDGES;
  const edges = walk.edges.filter((edge) => !crowded || !edge.conditional || taken.has(edge));
  const drawing = useMemo(() => draw(nodes, edges), [JSON.stringify([nodes, edges])]);
  const byNode = useMemo(() => Map.groupBy(visits, ({ step }) => step.name), [walk]);
  const lineage = new Set<Outline>(tree.lineage(selected));
  const active =
    visits.find(({ step }) => lineage.has(step)) ??
    visits.findLast(({ step }) => step.status === "running");

  return (
    <>
      <Stage {...drawing.size} focus={active && drawing.boxes.get(active.step.name)}>
        {edges.map((edge, at) => (
          <path
            class={`edge ${edge.conditional ? "conditional" : ""} ${taken.has(edge) ? "taken" : "untaken"} ${active?.via.includes(edge) ? "active" : ""}`}
            d={drawing.lines[at]}
            aria-label={`${edge.source} to ${edge.target}`}
          />
        ))}
        {[...drawing.boxes].map(([name, { x, y, width, height }]) => {
          const own = byNode.get(name) ?? [];
          const isActive = active?.step.name === name;
          const shown = isActive ? active : own.at(-1);
          const terminal = name === START || name === END;
          // Each click goes on to the node's next visit.
          const next = own.find(({ step }) => isActive && step.index > selected) ?? own[0];
          return (
            <g
              key={name}
              class={`node declared ${terminal ? "terminal" : shown ? paint(shown.step) : "unvisited"}`}
              transform={`translate(${x} ${y})`}
              role="button"
              aria-label={terminal ? name : `${name}, ${plural(own.length, "visit")}`}
              aria-current={isActive}
              onClick={() => onSelect((next?.step ?? walk.graph).index)}
            >
              <title>{name}</title>
              <rect width={width} height={height} rx={terminal ? height / 2 : 7} />
              <text class="name centred" x={width / 2} y={height / 2}>
                {terminal ? name.replaceAll("_", "") : clipped(name, 28)}
              </text>
              {own.length > 0 && (
                <g class="visits" transform={`translate(${width})`}>
                  <circle r={own.length > 99 ? 15 : 10} />
                  <text class="centred">{own.length}</text>
                </g>
              )}
            </g>
          );
        })}
      </Stage>
      <Path visits={visits} active={active} onSelect={onSelect} />
    </>
  );
}

function Path(props: { visits: Visit[]; active?: Visit; onSelect: (index: number) => void }) {
  const { visits, active } = props;
  const element = useRef<HTMLElement>(null);
  const first = Math.max(0, (active ? visits.indexOf(active) : 0) - LISTED);
  useLayoutEffect(() => {
    element.current?.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
  }, [active?.step.index]);
  return (
    <nav ref={element} class="path" aria-label="Path taken">
      <span class="dim">Path</span>
      {visits.slice(first, first + 2 * LISTED).map(({ step }) => (
        <button
          key={step.index}
          class={paint(step)}
          aria-current={step === active?.step}
          onClick={() => props.onSelect(step.index)}
        >
          <span class="dim">{step.index}</span> {step.name}
        </button>
      ))}
      {visits.length > first + 2 * LISTED && (
        <span class="dim">{plural(visits.length - first - 2 * LISTED, "more visit")}</span>
      )}
    </nav>
  );
}

function draw(nodes: string[], edges: Edge[]) {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>({ multigraph: true });
  graph.setGraph({ nodesep: 36, ranksep: 44, edgesep: 20 });
  // The library keys plain objects by id, so it gets numbers and not recorded names.
  const id = (name: string) => String(nodes.indexOf(name));
  for (const name of nodes) {
    const width = Math.max(110, Math.min(name.length, 29) * 8 + 32);
    const size = name === START || name === END ? { width: 64, height: 26 } : { width, height: 38 };
    graph.setNode(id(name), size);
  }
  const labels = edges.map(({ source, target }, at) => {
    const label: EdgeLabel = {};
    if (source !== target) graph.setEdge(id(source), id(target), label, String(at));
    return label;
  });
  layout(graph);

  const boxes = new Map<string, Box>();
  for (const name of nodes) {
    const { x = 0, y = 0, width, height } = graph.node(id(name));
    boxes.set(name, { x: x - width / 2, y: y - height / 2, width, height });
  }
  const lines = edges.map(({ source, target }, at) => {
    const box = boxes.get(source);
    if (source !== target || !box) return curve(labels[at]?.points ?? []);
    return `M${box.x} ${box.y + 10}c-34 -16 -34 34 0 18`;
  });
  const { width = 1, height = 1 } = graph.graph();
  return { size: { width, height }, boxes, lines };
}

/** A line that rounds off each corner. */
function curve(points: Point[]): string {
  const parts = points.map(({ x, y }, at) => {
    const next = points[at + 1];
    if (!at || !next) return `${at ? "L" : "M"}${x} ${y}`;
    return `Q${x} ${y} ${(x + next.x) / 2} ${(y + next.y) / 2}`;
  });
  return parts.join("");
}
