/** What identifies a run, its totals, and the ways out of it. */

import { useState } from "preact/hooks";

import type { Run } from "../data/model";
import type { Server } from "../data/server";
import { useSource } from "../data/source";
import { Judged } from "../results/judged";
import { href, runHref } from "../shell/route";
import { compareHref } from "../why/compare";
import { HealthFlag } from "../why/findings";
import { Fact, StatusBadge } from "../widgets/badges";
import { cost, count, duration, moment, shortId, tokens } from "../widgets/figures";

const FORMATS = [
  ["html", "One-file report", "html"],
  ["jsonl", "Recording", "jsonl"],
  ["json", "JSON", "json"],
  ["mermaid", "Mermaid diagram", "mmd"],
] as const;

export function RunHeader({ run }: { run: Run }) {
  const { server } = useSource();
  // A report holds nothing that a link could lead to.
  const link = (address: string, text: string) => (server ? <a href={address}>{text}</a> : text);
  const total = tokens(run.usage);
  return (
    <div class="heading">
      <h1>{run.name}</h1>
      <StatusBadge status={run.status} />
      <HealthFlag />
      {!run.complete && (
        <span class="badge paused" title="Something was dropped or cut while recording">
          incomplete
        </span>
      )}
      {run.tags.map((tag) => (
        <span class="tag">{link(href([], { tag }), tag)}</span>
      ))}
      <span class="dim">{moment(run.started_at)}</span>
      <Fact label="took">{run.duration_ms !== null && duration(run.duration_ms)}</Fact>
      <Fact label="steps">{count(run.step_count)}</Fact>
      <Fact label="tokens">{total !== null && count(total)}</Fact>
      <Fact label="cost">{run.cost_usd !== null && cost(run.cost_usd)}</Fact>
      <Fact label="user">{run.user && link(href([], { user: run.user }), run.user)}</Fact>
      <Fact label="session">
        {run.session && link(href(["sessions", run.session]), run.session)}
      </Fact>
      <Fact label="rerun of">{run.parent && link(runHref(run.parent), shortId(run.parent))}</Fact>
      {server && <Judged server={server} run={run.id} />}
      <span class="gap" />
      {server && <a href={compareHref(run)}>Compare</a>}
      {server && <Export server={server} run={run} />}
    </div>
  );
}

/** Fetched here, since a plain link could not send the key. */
function Export({ server, run }: { server: Server; run: Run }) {
  const [error, setError] = useState<string>();
  async function save(format: string, extension: string) {
    const href = URL.createObjectURL(await server.export(run.id, format));
    const download = `wakeline-${shortId(run.id)}.${extension}`;
    Object.assign(document.createElement("a"), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  return (
    <>
      {error && (
        <span class="failure" role="alert">
          {error}
        </span>
      )}
      <button popovertarget="export">Export</button>
      <div id="export" class="menu" popover="auto">
        {FORMATS.map(([format, label, extension]) => (
          <button
            class="quiet"
            popovertarget="export"
            onClick={() => {
              setError(undefined);
              save(format, extension).catch((error: unknown) => setError((error as Error).message));
            }}
          >
            {label}
          </button>
        ))}
      </div>
    </>
  );
}
