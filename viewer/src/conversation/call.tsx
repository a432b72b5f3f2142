/** A model call as a conversation, against the call that it continues. */

import { useMemo, useRef } from "preact/hooks";

import { same } from "../data/json";
import { useLoad } from "../data/load";
import type { Call, Step } from "../data/model";
import { type Source, useSource } from "../data/source";
import type { Tree } from "../run/tree";
import { runHref } from "../shell/route";
import { plural, shortId } from "../widgets/figures";
import { Waiting } from "../widgets/notice";
import { useSoughtInSight } from "../widgets/sought";
import { compare, type Entry, extendsCall, predecessor, replyOf } from "./changes";
import { Entries } from "./entries";
import { MessageCard } from "./message";
import { earlierCalls, LOOK_BACK, type Turn, turnAt } from "./turns";

export function Conversation({ tree, step, call }: { tree: Tree; step: Step; call: Call }) {
  const source = useSource();
  const { value, error, stale } = useLoad(
    () => previousTurn(source, tree, step, call),
    [step.index],
  );
  const entries = useMemo(() => compare(value?.call, call), [value, call]);
  const element = useRef<HTMLDivElement>(null);
  useSoughtInSight(element, stale);
  if (stale) return <Waiting />;
  const reply = replyOf(call);
  return (
    <div ref={element} class="conversation">
      {error && <Waiting error={error} />}
      <div class="line">
        {value && (
          <p class="since">
            Since{" "}
            <a href={runHref(value.run.id, value.step.index)}>
              step {value.step.index}
              {value.run.id !== tree.run.id && ` of run ${shortId(value.run.id)}`}
            </a>
            : {summary(entries, value.call, call)}
          </p>
        )}
        {!value && <p class="dim">{plural(entries.length, "message")}, in a new conversation</p>}
        <span class="gap" />
        <button class="link" onClick={() => element.current?.lastElementChild?.scrollIntoView()}>
          To the reply
        </button>
      </div>
      <Entries entries={entries} marked={!!value} />
      {step.status === "running" && <p class="dim">Waiting for the reply…</p>}
      {(reply.parts.length > 0 || step.status === "ok") && (
        <MessageCard message={reply} mark="reply" />
      )}
    </div>
  );
}

async function previousTurn(source: Source, tree: Tree, { index }: Step, call: Call) {
  const earlier: Turn[] = [];
  for await (const place of earlierCalls(source, tree.run, tree.steps.slice(0, index))) {
    const turn = await turnAt(source, place);
    if (!turn) continue;
    earlier.push(turn);
    if (earlier.length === LOOK_BACK || extendsCall(turn.call, call)) break;
  }
  return predecessor(earlier, call);
}

function summary(entries: Entry[], before: Call, call: Call): string {
  const words = entries.map(({ change }) => (change === "echoed" ? "new" : change));
  const notes = (["new", "changed", "dropped"] as const).flatMap((word) => {
    const times = words.filter((it) => it === word).length;
    return times ? [`${times} ${word}`] : [];
  });
  if (!notes.length) notes.push("the same messages");
  if (!same(before.tools, call.tools)) notes.push("other tools offered");
  return notes.join(", ");
}
