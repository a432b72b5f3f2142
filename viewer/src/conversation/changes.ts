/** How one model call's messages differ from those of the call that it continues. */

import { diffArrays } from "diff";

import { asText, same } from "../data/json";
import type { Call, Message, Part } from "../data/model";

export type Entry =
  /** `echoed` is the previous call's reply, sent back as it was given. */
  | { change: "kept" | "new" | "echoed" | "dropped"; message: Message }
  | { change: "changed"; message: Message; before: Message };

const keys = new WeakMap<Message, string>();

function keyOf(message: Message): string {
  const key = keys.get(message) ?? JSON.stringify(message);
  keys.set(message, key);
  return key;
}

export function replyOf({ reasoning, text, tool_calls }: Call): Message {
  const parts: Part[] = tool_calls.map((call) => ({ type: "tool_call", ...call }));
  if (text) parts.unshift({ type: "text", content: text });
  if (reasoning) parts.unshift({ type: "reasoning", content: reasoning });
  return { role: "assistant", parts };
}

export function textOf({ parts }: Message): string {
  return parts
    .map((part) => asText(part.type === "blob" ? part : (part.content ?? part.response ?? part)))
    .join("\n\n");
}

/** Whether `call` holds all of the earlier call's messages, and so surely continues it. */
export function extendsCall(earlier: Call, call: Call): boolean {
  const now = call.messages.map(keyOf);
  return earlier.messages.length > 0 && earlier.messages.every((it, at) => keyOf(it) === now[at]);
}

/**
 * The call that this one continues, among earlier ones given latest first. Agents that take turns
 * each keep their own history, so it is the one that shares most, and not simply the last.
 */
export function predecessor<T extends { call: Call }>(earlier: T[], call: Call): T | undefined {
  const now = new Set(call.messages.map(keyOf));
  let best: { candidate?: T; score: number } = { score: 0 };
  for (const candidate of earlier) {
    const shared = candidate.call.messages.filter((message) => now.has(keyOf(message))).length;
    const score = shared + Number(call.messages.some((it) => echoes(it, candidate.call)));
    if (score > best.score) best = { candidate, score };
  }
  const [last] = earlier;
  const reworded = last?.call.messages.some((old, at) => isRevision(old, call.messages[at], 0.6));
  return best.candidate ?? (reworded ? last : undefined);
}

export function compare(previous: Call | undefined, { messages }: Call): Entry[] {
  const before = previous?.messages ?? [];
  const comparator = (a: Message, b: Message) => keyOf(a) === keyOf(b);
  const entries: Entry[] = [];
  let gone: Message[] = [];
  const drop = (count = gone.length) => {
    for (const message of gone.splice(0, count)) entries.push({ change: "dropped", message });
  };
  for (const { added, removed, value } of diffArrays(before, messages, { comparator })) {
    if (removed) {
      gone = [...gone, ...value];
      continue;
    }
    if (!added) drop();
    for (const message of value) {
      const at = gone.findIndex((old) => plays(old, message) || isRevision(old, message, 0.4));
      drop(Math.max(0, at));
      const before = at < 0 ? undefined : gone.shift();
      if (before) entries.push({ change: "changed", message, before });
      else if (!added) entries.push({ change: "kept", message });
      else
        entries.push({ change: previous && echoes(message, previous) ? "echoed" : "new", message });
    }
  }
  drop();
  return droppedFirst(entries);
}

/** Puts what was dropped ahead of the additions in its place, as a diff does. */
function droppedFirst(entries: Entry[]): Entry[] {
  const ordered: Entry[] = [];
  let added: Entry[] = [];
  for (const entry of entries) {
    if (entry.change === "new" || entry.change === "echoed") added.push(entry);
    else if (entry.change === "dropped") ordered.push(entry);
    else {
      ordered.push(...added, entry);
      added = [];
    }
  }
  return ordered.concat(added);
}

/** Whether two messages have the same place in any conversation, whatever they say. */
function plays(a: Message, b: Message): boolean {
  const id = a.parts[0]?.id;
  return a.role === b.role && (a.role === "system" || (!!id && id === b.parts[0]?.id));
}

function isRevision(a: Message, b: Message | undefined, likeness: number): boolean {
  // Calls and results with different ids are different, however alike they read.
  if (a.role !== b?.role || a.parts[0]?.id !== b.parts[0]?.id) return false;
  const words = (message: Message) => new Set(textOf(message).slice(0, 4000).split(/\s+/));
  const [old, now] = [words(a), words(b)];
  return [...old].filter((word) => now.has(word)).length >= likeness * Math.max(old.size, now.size);
}

function echoes({ role, parts }: Message, { text, tool_calls }: Call): boolean {
  const said = parts.filter(({ type }) => type !== "reasoning");
  const texts = said.filter(({ type }) => type === "text").map(({ content }) => asText(content));
  const isCall = ({ type, name, arguments: given }: Part) =>
    type === "tool_call" && tool_calls.some((it) => it.name === name && same(it.arguments, given));
  return (
    role === "assistant" &&
    said.length > 0 &&
    (texts.length === 0 || texts.join("").trim() === text.trim()) &&
    said.every((part) => part.type === "text" || isCall(part))
  );
}
