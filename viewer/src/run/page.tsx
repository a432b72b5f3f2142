/** One run: the timeline above, steps or a graph at the left, and the detail at the right. */

import { useMemo } from "preact/hooks";

import { RunThread } from "../conversation/session";
import { useLoad } from "../data/load";
import { failed, type Outline } from "../data/model";
import type { Query } from "../data/server";
import { useSource } from "../data/source";
import { GraphPane } from "../graph/pane";
import { useKeys } from "../shell/keys";
import { amend, href, useTitle } from "../shell/route";
import { Diagnosed, useDiagnosis } from "../why/findings";
import { Field } from "../widgets/field";
import { plural } from "../widgets/figures";
import { Boundary, Notice, Waiting } from "../widgets/notice";
import { Sought } from "../widgets/sought";
import { Split } from "../widgets/split";
import { Tabs } from "../widgets/tabs";
import { Detail } from "./detail";
import { RunHeader } from "./header";
import { Overview } from "./overview";
import { StepList } from "./steps";
import { Timeline } from "./timeline";
import { ROOT, type Span, Tree } from "./tree";

const VIEWS = [
  { id: "steps", label: "Steps", key: "s" },
  { id: "graph", label: "Graph", key: "g" },
  { id: "thread", label: "Thread", key: "t" },
];

export function RunPage({ id, query }: { id: string; query: Query }) {
  const source = useSource();
  const { value: tree, error } = useLoad(
    async () => {
      const run = await source.run(id);
      return new Tree(run, await source.outline(run.id));
    },
    [id],
    (changed) => id === "latest" || changed.id.startsWith(id),
  );
  useTitle(tree?.run.name ?? "Run");
  if (tree) return <Opened key={tree.run.id} tree={tree} query={query} />;
  if (!error) return <Waiting />;
  return (
    <Notice title="This run cannot be opened">
      <Waiting error={error} />
      <a href={href([])}>See all runs</a>
    </Notice>
  );
}

function Opened({ tree, query }: { tree: Tree; query: Query }) {
  const step = query.step ? tree.steps[Number(query.step)] : undefined;
  const selected = step?.index ?? ROOT;
  const view = VIEWS.find(({ id }) => id === query.view)?.id ?? "steps";
  const span = useMemo<Span>(() => spanOf(query.span) ?? tree.busy, [query.span, tree]);
  const { found, error } = useFound(tree, query.q);

  const diagnosis = useDiagnosis(tree.run);

  const select = (index: number) => amend({ step: index === ROOT ? "" : String(index) });
  const zoom = (to?: Span) => amend({ span: to?.map((ms) => Number(ms.toFixed(4))).join("_") });
  const jump = (direction: 1 | -1, test: (step: Outline) => boolean) => () =>
    select(tree.next(selected, direction, test)?.index ?? selected);
  const isCall = ({ kind }: Outline) => kind === "llm";
  useKeys({
    e: jump(1, failed),
    E: jump(-1, failed),
    m: jump(1, isCall),
    M: jump(-1, isCall),
    z: () => zoom(query.span || !step ? undefined : [step.start_ms, tree.end(step)]),
  });

  const panes = { tree, selected, onSelect: select };
  const left = (
    <>
      <div class="toolbar">
        <Tabs tabs={VIEWS} chosen={view} onChoose={(id) => amend({ view: id })} />
        <span class="gap" />
        {view === "steps" && (
          <>
            <span class="dim" role="status">
              {error?.message ?? (found && `${plural(found.size, "step")} found`)}
            </span>
            <Field name="q" label="Search this run" query={query} shortcut="/" />
          </>
        )}
      </div>
      <Boundary key={view}>
        {view === "steps" && <StepList {...panes} span={span} found={found} />}
        {view === "graph" && <GraphPane {...panes} query={query} />}
        {view === "thread" && <RunThread {...panes} />}
      </Boundary>
    </>
  );
  const right = step ? (
    <Detail tree={tree} outline={step} tab={query.tab} />
  ) : (
    <Overview {...panes} />
  );
  return (
    <Sought.Provider value={query.q ?? ""}>
      <Diagnosed.Provider value={diagnosis}>
        <RunHeader run={tree.run} />
        <Timeline {...panes} span={span} onZoom={zoom} />
        <Split left={left} right={right} />
      </Diagnosed.Provider>
    </Sought.Provider>
  );
}

function spanOf(text = ""): Span | undefined {
  const [from = NaN, to = NaN] = text.split("_").map(Number);
  return from < to && Number.isFinite(to - from) ? [from, to] : undefined;
}

/** The steps that hold the text. */
function useFound({ run }: Tree, text?: string): { found?: Set<number>; error?: Error } {
  const source = useSource();
  const { value, error } = useLoad(
    async () => text && new Set((await source.outline(run.id, text)).map(({ index }) => index)),
    [run.id, text],
    (changed) => changed.id === run.id,
  );
  return { found: (text && value) || undefined, error };
}
