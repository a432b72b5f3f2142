/** One set of results: its history, its variants side by side, and each case. */

import { useLoad } from "../data/load";
import type { Case, Results } from "../data/results";
import type { Query, Server } from "../data/server";
import { amend, href, useTitle } from "../shell/route";
import { Fact } from "../widgets/badges";
import { duration, moment } from "../widgets/figures";
import { Waiting } from "../widgets/notice";
import { CaseView } from "./case";
import { holdsResults } from "./list";
import { Figure, History, isFailure, Metrics, Verdict, verdictOf } from "./marks";

/** With more failures than this, they start folded. */
const MAX_OPEN = 5;

export function ResultsPage({ server, id, query }: { server: Server; id: string; query: Query }) {
  const { value, error } = useLoad(
    async () => {
      const results = await server.results(id);
      const { command, name } = results;
      return { results, history: await server.history({ command, name, limit: "20" }) };
    },
    [id],
    holdsResults,
  );
  useTitle(value?.results.name ?? "Results");
  if (!value) return <Waiting error={error} />;
  const { results, history } = value;
  const { command, name, cases } = results;
  const few = cases.filter((it) => isFailure(it.verdict)).length <= MAX_OPEN;
  const isOpen = (it: Case, at: number) =>
    query.case ? query.case === String(at) : cases.length === 1 || (few && isFailure(it.verdict));
  return (
    <>
      <div class="heading">
        <h1>
          {command} {name}
        </h1>
        <Verdict verdict={verdictOf(results)} />
        <span>{results.summary}</span>
        <span class="dim">{moment(results.started_at)}</span>
        <Fact label="took">{duration(results.duration_ms)}</Fact>
        <Metrics metrics={results.metrics} />
        <span class="gap" />
        <a href={href(["results"], { command, name })}>History</a>
        <History entries={history.map((it) => [it, verdictOf(it)])} current={results.id} />
      </div>
      {results.notes.map((note) => (
        <p class="warning">{note}</p>
      ))}
      <div class="scroll results">
        {[...new Set(cases.map((it) => it.group))].map((group) => (
          <section key={group} aria-label={group}>
            <h2>{group}</h2>
            <Matrix all={cases} group={group} />
            {cases.map(
              (it, at) =>
                it.group === group && (
                  <CaseView
                    key={at}
                    it={it}
                    open={isOpen(it, at)}
                    sought={query.case === String(at)}
                  >
                    {history.length > 1 && (
                      <History entries={earlier(it, history)} current={results.id} />
                    )}
                  </CaseView>
                ),
            )}
          </section>
        ))}
      </div>
    </>
  );
}

function earlier({ group, name, variant }: Case, history: Results[]): [Results, string][] {
  return history.flatMap((results): [Results, string][] => {
    const isSame = (it: Case) => it.group === group && it.name === name && it.variant === variant;
    const same = results.cases.find(isSame);
    return same ? [[results, same.verdict]] : [];
  });
}

/** A column for each variant or fault. Under each case's verdicts come its metrics. */
function Matrix({ all, group }: { all: Case[]; group: string }) {
  const cases = all.filter((it) => it.group === group && it.variant !== null);
  const columns = [...new Set(cases.map((it) => it.variant))];
  if (!columns.length) return null;
  const rows = [...new Set(cases.map((it) => it.name))].map((name) => {
    const cells = columns.map((variant) => {
      const own = cases.filter((it) => it.name === name && it.variant === variant);
      return own.find((it) => isFailure(it.verdict)) ?? own[0];
    });
    const metrics = new Set(cells.flatMap((it) => it?.metrics.map((metric) => metric.name) ?? []));
    return (
      <tbody key={name}>
        <tr>
          <td>
            <b>{name}</b>
          </td>
          {cells.map((it) => (
            <td>
              {it && (
                <button class="link" onClick={() => amend({ case: String(all.indexOf(it)) })}>
                  <Verdict verdict={it.verdict} />
                </button>
              )}
            </td>
          ))}
        </tr>
        {[...metrics].map((metric) => (
          <tr>
            <td class="dim">{metric}</td>
            {cells.map((it) => {
              const own = it?.metrics.find((other) => other.name === metric);
              return <td>{own && <Figure metric={own} />}</td>;
            })}
          </tr>
        ))}
      </tbody>
    );
  });
  return (
    <div class="card breakdown">
      <table class="listing" aria-label="Side by side">
        <thead>
          <tr>
            <th />
            {columns.map((variant) => (
              <th>{variant}</th>
            ))}
          </tr>
        </thead>
        {rows}
      </table>
    </div>
  );
}
