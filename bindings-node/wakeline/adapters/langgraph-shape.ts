/** A LangGraph graph's nodes and edges. Its own `getGraph` rewrites names for drawing. */

export interface Builder {
  allEdges: Set<[string, string]>;
  branches: Record<string, Record<string, { ends?: Record<string, string> }>>;
  nodes: Record<string, { ends?: string[] }>;
}

const START = "__start__";
const END = "__end__";

/** The functional API has no builder. */
export function shapeOf(names: string[], builder: Builder | undefined): object {
  if (!builder) return { nodes: names, edges: [] };
  const nodes = names.filter((name) => name !== START);
  const edges = new Map<string, object>();
  const sources = new Set<string>();
  function add(source: string, targets: string[], conditional: boolean): void {
    for (const target of targets) {
      sources.add(source);
      edges.set([source, target, conditional].join("\0"), { source, target, conditional });
    }
  }

  for (const [source, target] of builder.allEdges) add(source, [target], false);
  for (const [source, branches] of Object.entries(builder.branches)) {
    // A branch that names no targets may lead anywhere.
    const anywhere = [...nodes.filter((name) => name !== source), END];
    for (const { ends } of Object.values(branches))
      add(source, ends ? Object.values(ends) : anywhere, true);
  }
  for (const [source, { ends }] of Object.entries(builder.nodes)) add(source, ends ?? [], true);
  for (const last of nodes) if (!sources.has(last)) add(last, [END], false);
  return {
    nodes: [START, ...nodes, END],
    edges: [...edges.keys()].sort().map((key) => edges.get(key)),
  };
}
