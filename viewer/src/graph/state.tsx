/** What one visit to a graph's node did to the state. */

import { diffArrays } from "diff";

import { isArray, isObject, same } from "../data/json";
import { useLoad } from "../data/load";
import type { Step } from "../data/model";
import { useSource } from "../data/source";
import { ROOT, type Tree } from "../run/tree";
import { plural } from "../widgets/figures";
import { Section, Value } from "../widgets/value";
import { isGraph, type Visit, type Walk, walkOf } from "./walk";

const LISTED = 100;

interface Change {
  path: string;
  before?: unknown;
  after?: unknown;
}

export function StateChange({ tree, step }: { tree: Tree; step: Step }) {
  const parent = tree.steps[step.parent ?? ROOT];
  const walk = parent && isGraph(parent) ? walkOf(tree, parent) : undefined;
  const visit = walk?.visits.find((it) => it.step.index === step.index);
  if (!walk || !visit || step.status !== "ok") return null;
  return <Changes run={tree.run.id} walk={walk} visit={visit} step={step} />;
}

function Changes({
  run,
  walk,
  visit,
  step,
}: {
  run: string;
  walk: Walk;
  visit: Visit;
  step: Step;
}) {
  const source = useSource();
  const later = visit.next?.step ?? walk.graph;
  // A node returns an update. What the reducers made of it shows only in the state that follows.
  const { value: state, stale } = useLoad(async () => {
    const { input, output } = await source.step(run, later);
    return visit.next ? input : output;
  }, [later.index, later.status]);
  if (stale) return null;

  const changes = changesOf(step, state);
  const own = walk.visits.filter((it) => it.step.name === step.name);
  return (
    <Section title="State change">
      <p class="dim">
        Visit {own.indexOf(visit) + 1} of {own.length} to {step.name}
        {changes.length ? "." : " left the state as it was."}
      </p>
      {changes.slice(0, LISTED).map(({ path, before, after }) => (
        <div class="change">
          <code>{path}</code>
          {before !== undefined && (
            <del>
              <Value value={before} depth={1} />
            </del>
          )}
          {after !== undefined && (
            <ins>
              <Value value={after} depth={2} />
            </ins>
          )}
        </div>
      ))}
      {changes.length > LISTED && (
        <p class="dim">And {plural(changes.length - LISTED, "other")}.</p>
      )}
    </Section>
  );
}

function changesOf({ input, output }: Step, state: unknown): Change[] {
  const isCommand = isObject(output) && "goto" in output && "update" in output;
  const update = isCommand ? output.update : output;
  if (update === null) return [];
  if (!isObject(update)) return differences("state", input, state ?? update);
  const member = (of: unknown, key: string) =>
    isObject(of) && Object.hasOwn(of, key) ? of[key] : undefined;
  return Object.entries(update).flatMap(([key, written]) =>
    differences(key, member(input, key), ownShare(member(input, key), written, member(state, key))),
  );
}

/** The new value, less the items that parallel nodes added to the same list. */
function ownShare(before: unknown, written: unknown, after: unknown): unknown {
  if (!isArray(written) || !isArray(after)) return after ?? written;
  const [present, own] = [new Set(texts(after)), new Set(texts([before, written].flat()))];
  const isAppended = texts(written).every((text) => present.has(text));
  return isAppended ? after.filter((item) => own.has(JSON.stringify(item))) : after;
}

function texts(items: unknown[]): string[] {
  return items.map((item) => JSON.stringify(item));
}

function differences(path: string, before: unknown, after: unknown): Change[] {
  if (same(before, after)) return [];
  if (isObject(before) && isObject(after)) {
    const [old, now] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
    const keys = [...new Set([...old.keys(), ...now.keys()])];
    return keys.flatMap((key) => differences(`${path}.${key}`, old.get(key), now.get(key)));
  }
  if (!isArray(before) || !isArray(after)) return [{ path, before, after }];

  const pieces = diffArrays(texts(before), texts(after), { maxEditLength: 500 });
  if (!pieces) return [{ path, before, after }];
  let [old, now] = [0, 0];
  return pieces.flatMap(({ added, removed, value }) =>
    value.flatMap((): Change[] => {
      if (added) return [{ path: `${path}[${now}]`, after: after[now++] }];
      if (removed) return [{ path: `${path}[${old}]`, before: before[old++] }];
      [old, now] = [old + 1, now + 1];
      return [];
    }),
  );
}
