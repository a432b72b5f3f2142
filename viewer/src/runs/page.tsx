/** The runs, newest first, or the places in them that hold a text. */

import { useState } from "preact/hooks";

import { useLoad } from "../data/load";
import type { Run } from "../data/model";
import type { Query, Server } from "../data/server";
import { href, runHref, useTitle } from "../shell/route";
import { KindBadge, StatusBadge } from "../widgets/badges";
import { clipped, cost, count, duration, moment, shortId, tokens } from "../widgets/figures";
import { Notice, Waiting } from "../widgets/notice";
import { Marked, Sought } from "../widgets/sought";
import { NoRunsYet } from "./empty";
import { Filters, filtersOf } from "./filters";
import { LinkTable } from "./table";

const HITS = 100;

interface Props {
  server: Server;
  filters: Query;
}

export function RunsPage({ server, query }: { server: Server; query: Query }) {
  const props = { server, filters: filtersOf(query) };
  useTitle("Runs");
  return (
    <>
      <Filters query={query} />
      <div class="scroll flush">
        {query.q ? <Hits {...props} text={query.q} /> : <Runs {...props} />}
      </div>
    </>
  );
}

function Runs({ server, filters }: Props) {
  const [pages, setPages] = useState(1);
  const { value, error, stale } = useLoad(
    async () => {
      const runs: Run[] = [];
      let cursor: string | undefined;
      let warnings: string[] = [];
      for (let page = 0; page < pages && (cursor || !page); page++) {
        const answer = await server.runs({ ...filters, cursor });
        runs.push(...answer.runs);
        cursor = answer.next ?? undefined;
        warnings = answer.warnings ?? [];
      }
      return { runs, warnings, more: !!cursor };
    },
    [filters, pages],
    () => true,
  );
  if (!value || (stale && !value.runs.length)) return <Waiting error={error} />;
  const warnings = value.warnings.map((text) => (
    <p class="warning" role="alert">
      {text}
    </p>
  ));
  if (!value.runs.length)
    return (
      <>
        {warnings}
        {Object.keys(filters).length ? <NoMatch /> : <NoRunsYet />}
      </>
    );
  const head = (
    <>
      <th>Status</th>
      <th>Run</th>
      <th>Outcome</th>
      <th>Session</th>
      <th>Started</th>
      {["Duration", "Steps", "Tokens", "Cost"].map((name) => (
        <th class="number">{name}</th>
      ))}
    </>
  );
  const rows = value.runs.map((run) => ({ href: runHref(run.id), cells: <RunCells run={run} /> }));
  return (
    <>
      {warnings}
      <LinkTable label="Runs" head={head} rows={rows} />
      {value.more && (
        <button class="folded" onClick={() => setPages(pages + 1)}>
          Show older runs
        </button>
      )}
    </>
  );
}

function RunCells({ run }: { run: Run }) {
  const { error, session } = run;
  const value = run.output ?? run.input ?? "";
  const outcome = typeof value === "string" ? value : JSON.stringify(value);
  return (
    <>
      <td>
        <StatusBadge status={run.status} />
      </td>
      <td>
        <div class="line">
          <a class="name" href={runHref(run.id)}>
            {run.name}
          </a>
          <code class="dim">{shortId(run.id)}</code>
          {run.parent && !run.tags.includes("fork") && (
            <span class="badge origin replay">rerun</span>
          )}
          {!run.complete && <span class="badge paused">incomplete</span>}
          {run.tags.slice(0, 3).map((tag) => (
            <a class="tag" href={href([], { tag })}>
              {tag}
            </a>
          ))}
        </div>
      </td>
      <td class={error ? "wide failure" : "wide dim"}>
        {clipped(error ? `${error.type}: ${error.message}` : outcome, 300)}
      </td>
      <td>{session && <a href={href(["sessions", session])}>{clipped(session, 16)}</a>}</td>
      <td class="dim">{moment(run.started_at)}</td>
      <td class="number">{duration(run.duration_ms)}</td>
      <td class="number">{count(run.step_count)}</td>
      <td class="number">{count(tokens(run.usage))}</td>
      <td class="number">{cost(run.cost_usd)}</td>
    </>
  );
}

function Hits({ server, filters, text }: Props & { text: string }) {
  const { value: hits, error } = useLoad(
    () => server.search({ ...filters, q: text, limit: String(HITS) }),
    [filters, text],
    ({ status }) => status !== "running",
  );
  if (!hits) return <Waiting error={error} />;
  if (!hits.length) return <NoMatch />;
  const rows = hits.map((hit) => {
    const address = runHref(hit.run, hit.step, { q: text });
    const cells = (
      <>
        <td>
          <div class="line">
            <a class="name" href={address}>
              {hit.run_name}
            </a>
            <code class="dim">{shortId(hit.run)}</code>
          </div>
        </td>
        <td>
          <div class="line">
            <span class="index">{hit.step}</span>
            <KindBadge kind={hit.step === null ? "run" : hit.kind} />
            <span class="name">{hit.name}</span>
          </div>
        </td>
        <td class="wide">
          <Marked text={hit.excerpt} />
        </td>
      </>
    );
    return { href: address, cells };
  });
  const head = ["Run", "Step", "Text"].map((name) => <th>{name}</th>);
  return (
    <Sought.Provider value={text}>
      <LinkTable label="Search results" head={head} rows={rows} />
      {hits.length === HITS && (
        <p class="waiting">These are the newest {HITS}. Add a filter to see others.</p>
      )}
    </Sought.Provider>
  );
}

function NoMatch() {
  return (
    <Notice title="No run matches">
      <p>
        A filter must match whole. <a href={href([])}>Clear the search and filters</a>
      </p>
    </Notice>
  );
}
