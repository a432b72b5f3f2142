/** The tree with its waterfall. Only the rows in sight exist. */

import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";

import { failed, type Outline } from "../data/model";
import { useKeys } from "../shell/keys";
import { KindBadge, OriginBadge, StatusBadge } from "../widgets/badges";
import { duration } from "../widgets/figures";
import { useSize } from "../widgets/size";
import { Blame } from "../why/findings";
import { Marked } from "../widgets/sought";
import type { PaneProps } from "./pane";
import { paint, ROOT, type Span, type Tree } from "./tree";

const ROW = 28;
const SPARE_ROWS = 12;
const DEEPEST_INDENT = 14;

type Props = PaneProps & { span: Span; found?: Set<number> };

export function StepList({ tree, selected, onSelect, span, found }: Props) {
  const element = useRef<HTMLDivElement>(null);
  const { height } = useSize(element);
  const [top, setTop] = useState(0);
  const [folded, setFolded] = useState(new Set<number>());
  const rows = useMemo(() => tree.rows(folded, found), [tree, folded, found]);
  const at = useMemo(() => rows.findIndex(({ index }) => index === selected), [rows, selected]);

  function toggle(index: number) {
    const next = new Set(folded);
    if (!next.delete(index)) next.add(index);
    if (tree.lineage(selected).some(({ parent }) => (parent ?? ROOT) === index)) onSelect(index);
    setFolded(next);
  }

  // A step that is chosen elsewhere, or found, comes out from under what is folded.
  useLayoutEffect(() => {
    const above = new Set(tree.lineage(selected).map(({ parent }) => parent ?? ROOT));
    const still = [...folded].filter((index) => !above.has(index));
    if (still.length < folded.size) setFolded(new Set(still));
  }, [selected]);
  useLayoutEffect(() => {
    if (folded.size) setFolded(new Set());
  }, [!found]);

  useLayoutEffect(() => {
    const list = element.current;
    if (!list) return;
    const [y, sight] = [Math.max(0, at) * ROW, list.clientHeight];
    const nearest = Math.min(y, Math.max(list.scrollTop, y + ROW - sight));
    list.scrollTop = Math.abs(nearest - list.scrollTop) > sight ? y - sight / 2 : nearest;
    setTop(Math.floor(list.scrollTop / ROW));
  }, [at]);

  const moveTo = (row: number) => () =>
    onSelect(rows[Math.min(rows.length - 1, Math.max(0, row))]?.index ?? ROOT);
  const isOpen = tree.children(selected).length > 0 && !folded.has(selected);
  const page = Math.ceil(height / ROW);
  useKeys({
    ArrowDown: moveTo(at + 1),
    j: moveTo(at + 1),
    ArrowUp: moveTo(at - 1),
    k: moveTo(at - 1),
    Home: moveTo(0),
    End: moveTo(Infinity),
    ArrowLeft: () => (isOpen ? toggle(selected) : onSelect(tree.steps[selected]?.parent ?? ROOT)),
    ArrowRight: folded.has(selected) ? () => toggle(selected) : moveTo(at + Number(isOpen)),
  });

  const first = Math.max(0, Math.min(top, rows.length - page) - SPARE_ROWS);
  return (
    <div
      ref={element}
      class="steps"
      role="tree"
      aria-label="Steps"
      aria-activedescendant={`step-${selected}`}
      tabIndex={0}
      onScroll={(event) => setTop(Math.floor(event.currentTarget.scrollTop / ROW))}
    >
      <div style={{ height: `${rows.length * ROW}px` }}>
        {rows.slice(first, first + page + 2 * SPARE_ROWS).map(({ index, depth }, offset) => {
          const step = tree.steps[index];
          const hasChildren = tree.children(index).length > 0;
          return (
            <div
              key={index}
              id={`step-${index}`}
              class={`row ${step ? paint(step) : "run"} ${found?.has(index) === false ? "context" : ""}`}
              role="treeitem"
              aria-level={depth + 1}
              aria-selected={index === selected}
              aria-expanded={hasChildren ? !folded.has(index) : undefined}
              style={{
                top: `${(first + offset) * ROW}px`,
                "--depth": String(Math.min(depth, DEEPEST_INDENT)),
              }}
              onClick={() => onSelect(index)}
            >
              <span class="index">{step?.index}</span>
              <span
                class="twisty"
                onClick={(event) => {
                  if (!hasChildren) return;
                  event.stopPropagation();
                  toggle(index);
                }}
              />
              {step ? <StepCells tree={tree} step={step} span={span} /> : <RunCells tree={tree} />}
            </div>
          );
        })}
      </div>
    </div>
  );
}

function RunCells({ tree: { run } }: { tree: Tree }) {
  return (
    <>
      <KindBadge kind="run" />
      <span class="name">{run.name}</span>
      {run.status !== "ok" && <StatusBadge status={run.status} />}
      <span class="preview" />
      <span class="time">{duration(run.duration_ms)}</span>
      <span class="track" />
    </>
  );
}

function StepCells({ tree, step, span: [from, to] }: { tree: Tree; step: Outline; span: Span }) {
  const slow = tree.slow.get(step.index);
  const percent = (ms: number) => Math.min(100, Math.max(0, (100 * (ms - from)) / (to - from)));
  const [left, right] = [percent(step.start_ms), percent(tree.end(step))];
  return (
    <>
      <KindBadge kind={step.kind} />
      <span class="name">
        <Marked text={step.name} />
      </span>
      {step.status !== "ok" && <StatusBadge status={step.status} />}
      <OriginBadge source={step.source} />
      <Blame index={step.index} />
      <span class={failed(step) ? "preview failure" : "preview"}>
        <Marked text={step.preview} />
      </span>
      {slow && (
        <span class="badge slow" title={slow}>
          slow
        </span>
      )}
      <span class="time">{duration(step.duration_ms)}</span>
      <span class="track">
        {step.start_ms <= to && tree.end(step) >= from && (
          <span style={{ left: `${left}%`, width: `${right - left}%` }} />
        )}
      </span>
    </>
  );
}
