/** The way that a run took through a graph that its framework declared. */

import { isArray, isObject } from "../data/json";
import type { Outline } from "../data/model";
import { ROOT, type Tree } from "../run/tree";

export const [START, END] = ["__start__", "__end__"];

export interface Edge {
  source: string;
  target: string;
  conditional: boolean;
}

export interface Visit {
  step: Outline;
  /** The edges by which it was reached. */
  via: Edge[];
  /** The first visit that it led to. */
  next?: Visit;
}

export interface Walk {
  /** The graph's own step. After an interrupt, the one that resumed it last. */
  graph: Outline;
  nodes: string[];
  edges: Edge[];
  visits: Visit[];
  taken: Set<Edge>;
}

/** An edge that could have been taken, with the last visit to its source. */
interface Arrival {
  edge: Edge;
  from?: Visit;
  ended: number;
}

const walks = new WeakMap<Outline, Walk>();

export function isGraph({ graph }: Outline): boolean {
  return isObject(graph) && isArray(graph.nodes) && graph.nodes.length > 0 && isArray(graph.edges);
}

export function walkOf(tree: Tree, graph: Outline): Walk {
  const known = walks.get(graph);
  if (known) return known;
  const parts = resumptions(tree, graph);
  const walk = follow(tree, parts, parts.at(-1) ?? graph);
  for (const part of parts) walks.set(part, walk);
  return walk;
}

/** An interrupt ends a graph's step and resuming begins another, but they are one walk. */
function resumptions(tree: Tree, graph: Outline): Outline[] {
  const siblings = tree.children(graph.parent ?? ROOT);
  const namesakes = siblings.filter((step) => step.name === graph.name && isGraph(step));
  let [first, last] = [namesakes.indexOf(graph), namesakes.indexOf(graph)];
  while (namesakes[first - 1]?.status === "paused") first--;
  while (namesakes[last]?.status === "paused") last++;
  return namesakes.slice(first, last + 1);
}

function declared({ graph }: Outline): { nodes: string[]; edges: Edge[] } {
  const given = graph as { nodes: unknown[]; edges: unknown[] };
  const nodes = new Set(given.nodes.filter((node) => typeof node === "string"));
  const isNode = (name: unknown): name is string => nodes.has(name as string);
  const edges = given.edges
    .filter(isObject)
    .flatMap(({ source, target, conditional }) =>
      isNode(source) && isNode(target) ? [{ source, target, conditional: !!conditional }] : [],
    );
  return { nodes: [...nodes], edges };
}

/**
 * Edges are not recorded, so they are deduced. A visit came by each plain edge whose source has
 * ended since the node's last visit; failing that, from whichever of its sources ended last.
 */
function follow(tree: Tree, parts: Outline[], graph: Outline): Walk {
  const { nodes, edges } = declared(graph);
  const steps = parts.flatMap(({ index }) => tree.children(index));
  const visits = steps
    .filter(({ name }) => nodes.includes(name))
    .map((step): Visit => ({ step, via: [] }));
  const into = Map.groupBy(edges, ({ target }) => target);
  const history = new Map(nodes.map((node) => [node, [] as Visit[]]));
  const taken = new Set<Edge>();

  function sources(target: string, time: number) {
    return (into.get(target) ?? []).flatMap((edge): Arrival[] => {
      const from = history.get(edge.source)?.findLast(({ step }) => tree.end(step) <= time);
      if (from) return [{ edge, from, ended: tree.end(from.step) }];
      return edge.source === START ? [{ edge, from, ended: -1 }] : [];
    });
  }

  for (const visit of visits) {
    const { name, start_ms } = visit.step;
    const last = history.get(name)?.at(-1);
    const possible = sources(name, start_ms + 0.002).sort((a, b) => b.ended - a.ended);
    const since = last?.step.start_ms ?? -Infinity;
    const certain = possible.filter(({ edge, ended }) => !edge.conditional && ended > since);
    for (const { edge, from } of certain.length ? certain : possible.slice(0, 1)) {
      visit.via.push(edge);
      taken.add(edge);
      if (from) from.next ??= visit;
    }
    history.get(name)?.push(visit);
  }
  if (graph.status === "ok")
    for (const { edge, from } of sources(END, Infinity))
      if (from ? !edge.conditional || !from.next : !visits.length) taken.add(edge);
  return { graph, nodes, edges, visits, taken };
}
