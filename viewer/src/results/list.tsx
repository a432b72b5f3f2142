/** The results of check, scan and test, newest first. */

import { useLoad } from "../data/load";
import type { Run } from "../data/model";
import type { Query, Server } from "../data/server";
import { LinkTable } from "../runs/table";
import { amend, href, useTitle } from "../shell/route";
import { Command } from "../widgets/copy";
import { duration, moment } from "../widgets/figures";
import { Notice, Waiting } from "../widgets/notice";
import { Tabs } from "../widgets/tabs";
import { Verdict, verdictOf } from "./marks";

const COMMANDS = [
  { id: "", label: "All", key: "1" },
  { id: "test", label: "Scenarios", key: "2" },
  { id: "check", label: "Checks", key: "3" },
  { id: "scan", label: "Scans", key: "4" },
];

export function holdsResults(run: Run): boolean {
  return run.tags.includes("wakeline:results");
}

export function ResultsList({ server, query }: { server: Server; query: Query }) {
  const { command = "", name } = query;
  const { value, error } = useLoad(
    () => server.history({ command, name, limit: "200" }),
    [command, name],
    holdsResults,
  );
  useTitle("Results");
  const head = (
    <>
      <th>Verdict</th>
      <th>Command</th>
      <th>Name</th>
      <th class="wide">Cases</th>
      <th>Started</th>
      <th class="number">Took</th>
    </>
  );
  const rows = value?.map((results) => ({
    href: href(["results", results.id]),
    cells: (
      <>
        <td>
          <Verdict verdict={verdictOf(results)} />
        </td>
        <td>{results.command}</td>
        <td>
          <div class="line">
            <a class="name" href={href(["results", results.id])}>
              {results.name}
            </a>
          </div>
        </td>
        <td class="wide dim">{results.summary}</td>
        <td class="dim">{moment(results.started_at)}</td>
        <td class="number">{duration(results.duration_ms)}</td>
      </>
    ),
  }));
  return (
    <>
      <div class="toolbar">
        <Tabs tabs={COMMANDS} chosen={command} onChoose={(id) => amend({ command: id })} />
        {name && (
          <button class="quiet" onClick={() => amend({ name: undefined })}>
            Only {name} ✕
          </button>
        )}
      </div>
      <div class="scroll flush">
        {!rows ? (
          <Waiting error={error} />
        ) : rows.length ? (
          <LinkTable label="Results" head={head} rows={rows} />
        ) : (
          <Notice title="No results yet">
            <p>Each check, scan and test is kept here, with its runs.</p>
            <Command text="wakeline test" />
          </Notice>
        )}
      </div>
    </>
  );
}
