/** Many model calls as one thread, in which each message is said once. */

import { useLayoutEffect, useRef, useState } from "preact/hooks";

import { useLoad } from "../data/load";
import { type Source, useSource } from "../data/source";
import { ErrorSection } from "../run/values";
import { useKeys } from "../shell/keys";
import { go, runHref } from "../shell/route";
import { OriginBadge, StatusBadge } from "../widgets/badges";
import { duration, moment, plural } from "../widgets/figures";
import { Notice, Waiting } from "../widgets/notice";
import { compare, type Entry, predecessor, replyOf } from "./changes";
import { Entries } from "./entries";
import { MessageCard } from "./message";
import { LOOK_BACK, type Place, type Turn, turnAt } from "./turns";

const PAGE = 50;

interface Props {
  places: Place[];
  /** A position in `places`, or -1. */
  chosen: number;
  onChoose: (position: number) => void;
  /** Whether the calls come from several runs, which are then named and linked. */
  acrossRuns?: boolean;
}

interface Said extends Turn {
  position: number;
  entries: Entry[];
  /** Whether it has nothing in common with the calls before it. */
  afresh: boolean;
}

export function Thread({ places, chosen, onChoose, acrossRuns }: Props) {
  const source = useSource();
  const element = useRef<HTMLDivElement>(null);
  const start = Math.floor(Math.max(0, chosen) / PAGE) * PAGE;
  const end = Math.min(places.length, start + PAGE);
  const statuses = places.slice(start, end).map(({ outline }) => outline.status);
  const { value, error } = useLoad(() => read(source, places, start, end), [start, statuses]);

  // A click chooses what is in sight already, and must not move it from under the pointer.
  const [clicked, setClicked] = useState<number>();
  useLayoutEffect(() => {
    if (clicked !== chosen)
      element.current?.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
  }, [chosen, value?.[0]?.position]);
  const moveTo = (to: number) => () => onChoose(Math.min(places.length - 1, Math.max(0, to)));
  const place = places[chosen];
  useKeys({
    ArrowDown: moveTo(chosen + 1),
    j: moveTo(chosen + 1),
    ArrowUp: moveTo(chosen - 1),
    k: moveTo(chosen - 1),
    Home: moveTo(0),
    End: moveTo(Infinity),
    Enter: acrossRuns && place ? () => go(runHref(place.run.id, place.outline.index)) : undefined,
  });

  if (!places.length) return <Notice title="No model calls" />;
  if (!value) return <Waiting error={error} />;
  return (
    <div ref={element} class="scroll thread" role="region" aria-label="Thread" tabIndex={0}>
      {start > 0 && (
        <button class="folded" onClick={moveTo(start - 1)}>
          {plural(start, "earlier call")}
        </button>
      )}
      {value.map((turn, at) => (
        <>
          {acrossRuns && turn.run.id !== value[at - 1]?.run.id && (
            <p class="rule">
              <a href={runHref(turn.run.id)}>{turn.run.name}</a> {moment(turn.run.started_at)}
              {turn.run.status !== "ok" && <StatusBadge status={turn.run.status} />}
            </p>
          )}
          {turn.afresh && turn.position > 0 && <p class="rule">A new conversation</p>}
          <div
            class="conversation turn"
            aria-current={turn.position === chosen}
            onClick={({ target }) => {
              if (target instanceof Element && target.closest("a")) return;
              setClicked(turn.position);
              onChoose(turn.position);
            }}
          >
            <Entries entries={turn.entries} marked={false} />
            <Reply turn={turn} />
          </div>
        </>
      ))}
      {end < places.length && (
        <button class="folded" onClick={moveTo(end)}>
          {plural(places.length - end, "later call")}
        </button>
      )}
    </div>
  );
}

function Reply({ turn: { run, step, call } }: { turn: Turn }) {
  const note = (
    <>
      <a href={runHref(run.id, step.index)}>step {step.index}</a>
      <span class="dim">
        {step.name}, {duration(step.duration_ms)}
      </span>
      {step.status !== "ok" && <StatusBadge status={step.status} />}
      <OriginBadge source={step.source} />
    </>
  );
  return (
    <>
      <MessageCard message={replyOf(call)} note={note} />
      <ErrorSection error={step.error} handled={step.status === "ok"} />
    </>
  );
}

async function read(source: Source, places: Place[], start: number, end: number): Promise<Said[]> {
  const first = Math.max(0, start - LOOK_BACK);
  const turns = await Promise.all(places.slice(first, end).map((place) => turnAt(source, place)));
  return turns.flatMap((turn, at) => {
    if (!turn || first + at < start) return [];
    const earlier = turns.slice(Math.max(0, at - LOOK_BACK), at).filter((it) => !!it);
    const previous = predecessor(earlier.reverse(), turn.call);
    const entries = compare(previous?.call, turn.call).filter(
      ({ change }) => change !== "kept" && change !== "echoed",
    );
    return [{ ...turn, position: first + at, entries, afresh: !previous }];
  });
}
