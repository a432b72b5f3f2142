/**
 * Lays out a run as it happened: steps that follow each other go down, steps that overlap go side
 * by side, and a step's children go inside it. A large run is drawn only around the chosen step.
 */

import type { Outline } from "../data/model";
import { ROOT, type Tree } from "../run/tree";
import type { Box } from "./stage";

export const NODE = { width: 200, height: 44 };
const GAP = { x: 16, y: 28 };
const PADDING = 14;
const SIBLINGS = 60;
const BUDGET = 300;
const LEVELS = 10;

export interface Shape extends Box {
  step: Outline;
  /** A `group` has its children inside. `more` stands for `hidden` siblings, and leads to `step`. */
  form: "node" | "group" | "more";
  hidden: number;
}

interface Point {
  x: number;
  y: number;
}

export interface Flow {
  width: number;
  height: number;
  shapes: Shape[];
  edges: [Point, Point][];
}

/** A part of the drawing, with the points at which edges enter and leave it. */
interface Block extends Flow {
  entries: Point[];
  exits: Point[];
}

export function layOut(tree: Tree, selected: number): Flow {
  const lineage = tree.lineage(selected);
  const leadsTo = new Map(lineage.map((step) => [step.parent ?? ROOT, step]));
  let budget = BUDGET;

  function inside(parent: number, level: number): Block {
    const all = tree.children(parent);
    const chosen = leadsTo.get(parent);
    const start = chosen ? Math.floor(all.indexOf(chosen) / SIBLINGS) * SIBLINGS : 0;
    const shown = all.slice(start, start + SIBLINGS);
    budget -= shown.length;
    const blocks = stages(tree, shown).map((branches) =>
      beside(branches.map((branch) => stacked(branch.map((step) => block(step, level))))),
    );
    const [before, after] = [all[start - 1], all[start + SIBLINGS]];
    if (before) blocks.unshift(single(before, "more", start));
    if (after) blocks.push(single(after, "more", all.length - start - SIBLINGS));
    return stacked(blocks);
  }

  function block(step: Outline, level: number): Block {
    const children = tree.children(step.index).length;
    const isWanted = leadsTo.has(step.index) || step.index === selected;
    if (!children || !(isWanted || (children <= budget && level < LEVELS)))
      return single(step, "node", children);
    const content = inside(step.index, level + 1);
    const [width, height] = [
      content.width + 2 * PADDING,
      content.height + NODE.height + PADDING + 4,
    ];
    const group = single(step, "group", 0, { width, height });
    const { shapes, edges } = shifted(content, PADDING, NODE.height + 4);
    return { ...group, shapes: [...group.shapes, ...shapes], edges };
  }

  return inside(lineage[LEVELS]?.index ?? ROOT, 0);
}

/** Splits siblings where none is running, and each such stage into branches that do not overlap. */
function stages(tree: Tree, siblings: Outline[]): Outline[][][] {
  const all: Outline[][][] = [];
  const isOver = (branch: Outline[], { start_ms }: Outline) =>
    branch.every((step) => tree.end(step) <= start_ms + 0.002);
  for (const step of siblings) {
    const stage = all.at(-1) ?? [];
    const free = stage.filter((branch) => isOver(branch, step));
    if (free.length === stage.length) all.push([[step]]);
    else {
      // The branch that ended last is the likeliest to have gone on with this step.
      const end = (branch: Outline[]) => tree.end(branch.at(-1) ?? step);
      const [latest] = free.sort((a, b) => end(b) - end(a));
      if (latest) latest.push(step);
      else stage.push([step]);
    }
  }
  return all;
}

function single(step: Outline, form: Shape["form"], hidden: number, size = NODE): Block {
  const x = size.width / 2;
  const shapes = [{ x: 0, y: 0, ...size, step, form, hidden }];
  return { ...size, shapes, edges: [], entries: [{ x, y: 0 }], exits: [{ x, y: size.height }] };
}

function shifted(block: Block, x: number, y: number): Block {
  const move = <T extends Point>(point: T) => ({ ...point, x: point.x + x, y: point.y + y });
  return {
    ...block,
    shapes: block.shapes.map(move),
    edges: block.edges.map(([from, to]) => [move(from), move(to)]),
    entries: block.entries.map(move),
    exits: block.exits.map(move),
  };
}

function beside(blocks: Block[]): Block {
  let x = 0;
  const placed = blocks.map((block) => {
    const here = shifted(block, x, 0);
    x += block.width + GAP.x;
    return here;
  });
  return {
    width: x - GAP.x,
    height: Math.max(...blocks.map(({ height }) => height)),
    shapes: placed.flatMap(({ shapes }) => shapes),
    edges: placed.flatMap(({ edges }) => edges),
    entries: placed.flatMap(({ entries }) => entries),
    exits: placed.flatMap(({ exits }) => exits),
  };
}

function stacked(blocks: Block[]): Block {
  const width = Math.max(NODE.width, ...blocks.map((block) => block.width));
  const whole: Block = { width, height: 0, shapes: [], edges: [], entries: [], exits: [] };
  for (const block of blocks) {
    const branching = whole.exits.length > 1 || block.entries.length > 1;
    const y = whole.height && whole.height + GAP.y * (branching ? 1.5 : 1);
    const { shapes, edges, entries, exits } = shifted(block, (width - block.width) / 2, y);
    whole.shapes.push(...shapes);
    whole.edges.push(...edges);
    for (const from of whole.exits) for (const to of entries) whole.edges.push([from, to]);
    if (!y) whole.entries = entries;
    whole.exits = exits;
    whole.height = y + block.height;
  }
  return whole;
}
