/** The thread of a session, and that of one run. */

import { useMemo, useRef } from "preact/hooks";

import { useLoad } from "../data/load";
import type { Outline } from "../data/model";
import type { Query, Server } from "../data/server";
import type { PaneProps } from "../run/pane";
import { amend, href, useTitle } from "../shell/route";
import { plural } from "../widgets/figures";
import { Notice, Waiting } from "../widgets/notice";
import { Thread } from "./thread";
import { callsOf, runsOfSession } from "./turns";

export function RunThread({ tree, selected, onSelect }: PaneProps) {
  const places = useMemo(() => callsOf(tree.run, tree.steps), [tree]);
  return (
    <Thread
      places={places}
      chosen={places.findLastIndex(({ outline }) => outline.index <= selected)}
      onChoose={(position) => onSelect(places[position]?.outline.index ?? selected)}
    />
  );
}

export function SessionPage(props: { server: Server; session: string; query: Query }) {
  const { server, session, query } = props;
  const finished = useRef(new Map<string, Outline[]>()).current;
  const { value, error } = useLoad(
    async () => {
      const runs = await runsOfSession(server, session);
      const places = [];
      for (const run of runs) {
        const steps = finished.get(run.id) ?? (await server.outline(run.id));
        if (run.status !== "running") finished.set(run.id, steps);
        places.push(callsOf(run, steps));
      }
      return { runs, places: places.flat() };
    },
    [session],
    (changed) => changed.session === session,
  );
  useTitle(`Session ${session}`);
  if (!value) return <Waiting error={error} />;
  if (!value.runs.length) return <Notice title={`No run belongs to the session ${session}`} />;
  const chosen = Number(query.call ?? -1);
  return (
    <>
      <div class="heading">
        <h1>Session {session}</h1>
        <a href={href([], { session })}>{plural(value.runs.length, "run")}</a>
        <span class="dim">{plural(value.places.length, "model call")}</span>
      </div>
      <Thread
        acrossRuns
        places={value.places}
        chosen={value.places[chosen] ? chosen : -1}
        onChoose={(position) => amend({ call: String(position) })}
      />
    </>
  );
}
