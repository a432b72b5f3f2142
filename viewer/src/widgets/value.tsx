/** A recorded value, as a tree that folds. Only what is unfolded is drawn. */

import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";

import { asText, isArray, isObject, unwrapped } from "../data/json";
import { Copy } from "./copy";
import { clipped, plural } from "./figures";
import { isInlineImage, Picture } from "./image";
import { Marked, useHoldsSought } from "./sought";

const MEMBERS = 100;
const CHARACTERS = 2000;
const ONE_LINE = 72;

export function Value({ value, depth = 3 }: { value: unknown; depth?: number }) {
  const members = membersOf(value);
  return (
    <div class="value">
      {members.length && !fitsOneLine(value) ? (
        <Members members={members} depth={depth - 1} />
      ) : (
        <Leaf value={value} bare />
      )}
    </div>
  );
}

export function Section(props: { title: string; copy?: unknown; children: ComponentChildren }) {
  return (
    <section aria-label={props.title}>
      <h3>
        {props.title}
        {props.copy !== undefined && <Copy text={() => asText(props.copy)} />}
      </h3>
      {props.children}
    </section>
  );
}

export function ValueSection({ title, value }: { title: string; value: unknown }) {
  const shown = unwrapped(value);
  return (
    <Section title={shown === value ? title : `${title} (JSON in a string)`} copy={value}>
      {" "}
      <Value value={shown} depth={4} />
    </Section>
  );
}

function membersOf(value: unknown): [string, unknown][] {
  return isObject(value) || isArray(value) ? Object.entries(value) : [];
}

function fitsOneLine(value: unknown): boolean {
  const members = membersOf(value);
  const flat = members.length < 12 && members.every(([, item]) => !membersOf(item).length);
  return flat && JSON.stringify(value).length <= ONE_LINE;
}

function Members({ members, depth }: { members: [string, unknown][]; depth: number }) {
  const [shown, setShown] = useState(MEMBERS);
  // A long list is easier to scan with its items folded.
  const below = members.length > 20 ? 0 : depth;
  return (
    <>
      {members.slice(0, shown).map(([name, value]) => (
        <Member key={name} name={name} value={value} depth={below} />
      ))}
      {members.length > shown && (
        <button class="link" onClick={() => setShown(shown * 5)}>
          {plural(members.length - shown, "more item")}
        </button>
      )}
    </>
  );
}

function Member({ name, value, depth }: { name: string; value: unknown; depth: number }) {
  const [chosen, choose] = useState<boolean>();
  const members = membersOf(value);

  const sought = useHoldsSought(() => (members.length ? JSON.stringify(value) : ""));
  if (!members.length || fitsOneLine(value))
    return (
      <div class="member">
        <span class="key">{name}:</span> <Leaf value={value} />
      </div>
    );
  const open = chosen ?? (depth > 0 || sought);
  return (
    <div class="member">
      <button class="fold" aria-expanded={open} onClick={() => choose(!open)}>
        <span class="key">{name}:</span>{" "}
        <span class="dim">
          {isArray(value) && `${plural(members.length, "item")} `}
          {!open && clipped(JSON.stringify(value), ONE_LINE)}
        </span>
      </button>
      {open && <Members members={members} depth={depth - 1} />}
    </div>
  );
}

function Leaf({ value, bare }: { value: unknown; bare?: boolean }) {
  if (typeof value === "string" && isInlineImage(value)) return <Picture url={value} alt="image" />;
  if (typeof value === "string")
    return (
      <span class={bare ? "" : "string"}>
        {bare && value ? (
          <LongText text={value} />
        ) : (
          <>
            "<LongText text={value} />"
          </>
        )}
      </span>
    );
  const members = membersOf(value);
  if (!members.length)
    return (
      <span class="literal">
        <Marked text={asText(value)} />
      </span>
    );
  return (
    <>
      {isArray(value) ? "[" : "{ "}
      {members.map(([name, item], at) => (
        <>
          {at > 0 && ", "}
          {!isArray(value) && <span class="key">{name}: </span>}
          <Leaf value={item} />
        </>
      ))}
      {isArray(value) ? "]" : " }"}
    </>
  );
}

/** Text that shows more of itself on request, since a value may be 32 MiB. */
export function LongText({ text, limit = CHARACTERS }: { text: string; limit?: number }) {
  const [asked, setAsked] = useState(limit);
  const shown = Math.max(asked, useHoldsSought(() => text) ? 100_000 : 0);
  return (
    <>
      <Marked text={clipped(text, shown)} />
      {text.length > shown && (
        <button class="link" onClick={() => setAsked(shown * 25)}>
          {plural(text.length - shown, "more character")}
        </button>
      )}
    </>
  );
}
