/** One message, part by part. */

import { diffWordsWithSpace } from "diff";
import type { ComponentChildren } from "preact";
import { useMemo, useRef, useState } from "preact/hooks";

import { asText, unwrapped } from "../data/json";
import type { Message, Part } from "../data/model";
import { Copy } from "../widgets/copy";
import { clipped } from "../widgets/figures";
import { Picture } from "../widgets/image";
import { useSize } from "../widgets/size";
import { Marked, useHoldsSought } from "../widgets/sought";
import { LongText, Value } from "../widgets/value";
import { textOf } from "./changes";
import { Markdown, Verbatim } from "./markdown";

const TALLEST = 260;
const CONTEXT = 120;
const ROLES = new Set(["system", "user", "assistant", "tool"]);

interface Props {
  message: Message;
  mark?: "new" | "dropped" | "changed" | "reply";
  /** What a changed message was. */
  before?: Message;
  /** Shown beside the role. */
  note?: ComponentChildren;
}

export function MessageCard({ message, mark, before, note }: Props) {
  const [plain, setPlain] = useState(false);
  const { role, name, parts } = message;
  const sought = useHoldsSought(() => textOf(message));
  return (
    <article class={`message role-${ROLES.has(role) ? role : "other"} ${mark ?? ""}`}>
      <header>
        <span class="role">{role}</span>
        {name && <span class="dim">{name}</span>}
        {mark && <span class={`badge ${mark}`}>{mark}</span>}
        {note}
        <span class="gap" />
        {(before || parts.some(({ type }) => type === "text")) && (
          <button class="quiet" aria-pressed={plain} onClick={() => setPlain(!plain)}>
            Plain text
          </button>
        )}
        <Copy text={() => textOf(message)} />
      </header>
      <Clamp open={sought || mark === "reply" || mark === "changed"}>
        {before && !plain ? (
          <Revision before={textOf(before)} after={textOf(message)} />
        ) : (
          parts.map((part) => <PartView part={part} plain={plain} />)
        )}
        {!parts.length && <span class="dim">No text and no tool calls.</span>}
      </Clamp>
    </article>
  );
}

function PartView({ part, plain }: { part: Part; plain: boolean }) {
  const { type, content, uri, id, modality, mime_type } = part;
  const Text = plain ? Verbatim : Markdown;
  const callId = typeof id === "string" && <span class="dim">{id}</span>;
  if (type === "text" && typeof content === "string") return <Text text={content} />;
  if (type === "reasoning" && typeof content === "string")
    return (
      <details class="reasoning" open>
        <summary>Reasoning</summary>
        <Text text={content} />
      </details>
    );
  if (type === "tool_call" || type === "tool_call_response")
    return (
      <div class="call">
        <div class="line">
          {type === "tool_call" ? (
            <b>
              <Marked text={asText(part.name)} />
              ()
            </b>
          ) : (
            <span class="dim">result of</span>
          )}
          {callId}
        </div>
        <Value value={type === "tool_call" ? part.arguments : unwrapped(part.response)} />
      </div>
    );
  if (type === "blob" && typeof content === "string") {
    const mime = typeof mime_type === "string" ? mime_type : undefined;
    if (modality === "image")
      return <Picture url={`data:${mime ?? "image/png"};base64,${content}`} alt="image" />;
    const kilobytes = Math.ceil((content.length * 0.75) / 1000);
    return <span class="attachment">{`${mime ?? asText(modality)}, ${kilobytes} kB`}</span>;
  }
  if (type === "uri" && typeof uri === "string")
    return <Picture url={uri} alt={asText(modality)} />;
  return <Value value={part} depth={1} />;
}

/** The words that differ, with a little of what surrounds them. */
function Revision({ before, after }: { before: string; after: string }) {
  const pieces = useMemo(
    () =>
      diffWordsWithSpace(before, after, { maxEditLength: 400 }) ?? [
        { removed: true, added: false, value: before },
        { removed: false, added: true, value: after },
      ],
    [before, after],
  );
  if (before === after) return <span class="dim">Its words are the same, but not its ids.</span>;
  return (
    <div class="verbatim">
      {pieces.map(({ added, removed, value }) => {
        const Tag = added ? "ins" : "del";
        if (!added && !removed) return abridged(value);
        return (
          <Tag>
            <LongText text={value} limit={800} />
          </Tag>
        );
      })}
    </div>
  );
}

function abridged(text: string): string {
  if (text.length <= 3 * CONTEXT) return text;
  return `${clipped(text, CONTEXT)}\n…${text.slice(-CONTEXT).replace(/^[\udc00-\udfff]/, "")}`;
}

/** Shows the top of what is tall, until asked for the rest. */
function Clamp({ open, children }: { open: boolean; children: ComponentChildren }) {
  const content = useRef<HTMLDivElement>(null);
  const [asked, setAsked] = useState(false);
  const tall = useSize(content).height > TALLEST + 80 && !open;
  return (
    <>
      <div class={tall && !asked ? "clamped" : ""} onClick={() => !tall && setAsked(true)}>
        <div ref={content} class="parts">
          {children}
        </div>
      </div>
      {tall && (
        <button class="link" onClick={() => setAsked(!asked)}>
          {asked ? "Show less" : "Show all"}
        </button>
      )}
    </>
  );
}
