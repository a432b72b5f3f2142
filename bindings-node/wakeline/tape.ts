/**
 * Hands a value to the native module as a tape: one string of tokens, each a NUL, a letter and a
 * content. Joining strings costs a fraction of `JSON.stringify`, which escapes them a character
 * at a time, and the engine escapes faster. `src/tape.rs` reads it, and decides how each is written.
 */

import { type Encoded, native } from "./native.js";
import { describe } from "./values.js";

// The walk goes just past these, so that the engine meets them and marks the cut.
const [MAX_DEPTH, MAX_NODES, MAX_CONTAINERS, MAX_BYTES] = native.limits();
const SPENT = "\0x\0]";
const UNRECORDABLE = "\0?<unrecordable>";

const MAX_KNOWN_KEYS = 1000;
const MAX_KNOWN_KEY_LENGTH = 40;
const keyTokens = new Map<string, string>();

/** Never throws, and consumes nothing. `tag` says more of the value than it shows itself. */
export function encode(value: unknown, tag?: "generator" | "promise"): Encoded {
  if (tag !== undefined) return `\0#${tag}${encodeExactly(value) ?? "\0n"}`;
  return value === undefined || value === null ? undefined : new Walk().value(value);
}

/** For a result that a replay may give back, where `undefined` is not the same as `null`. */
export function encodeExactly(value: unknown): Encoded {
  return value === undefined ? "\0#undefined\0n" : encode(value);
}

class Walk {
  private readonly path: object[] = [];
  private nodes = 0;
  private containers = 0;
  private length = 0;

  value(value: unknown): string {
    if (typeof value === "string") return this.text("\0s", value);
    if (typeof value === "number") return "\0d" + String(value);
    if (typeof value === "boolean") return value ? "\0t" : "\0f";
    if (value === null || value === undefined) return "\0n";
    const { path } = this;
    if (path.includes(value)) return "\0c";
    const depth = path.push(value);
    let tape;
    try {
      tape = this.plain(value) ?? this.described(value);
    } catch {
      tape = UNRECORDABLE;
    }
    while (path.length >= depth) path.pop();
    return tape;
  }

  private text(token: string, text: string): string {
    if ((this.length += text.length) > MAX_BYTES) text = text.slice(0, 2 * MAX_BYTES);
    return text.includes("\0") ? "\0j" + JSON.stringify(text.toWellFormed()) : token + text;
  }

  /** An array, or an object of data alone. */
  private plain(value: object): string | undefined {
    if (Array.isArray(value)) return this.list("\0[", value, 1);
    if (Object.getPrototypeOf(value) !== Object.prototype) return undefined;
    if (this.path.length > MAX_DEPTH) return "\0{\0]";
    this.containers += 1;
    let tape = "\0{";
    try {
      for (const key in value) {
        const member = (value as Record<string, unknown>)[key];
        if (typeof member === "function") return undefined;
        if (member === undefined) continue;
        if (this.isSpent()) return tape + SPENT;
        tape += (keyTokens.get(key) ?? this.key(key)) + this.value(member);
      }
    } catch {
      return undefined;
    }
    return tape + "\0]";
  }

  private key(key: string): string {
    const token = this.text("\0s", key);
    if (keyTokens.size >= MAX_KNOWN_KEYS) keyTokens.clear();
    if (key.length <= MAX_KNOWN_KEY_LENGTH) keyTokens.set(key, token);
    return token;
  }

  /** Counts one more value. */
  private isSpent(): boolean {
    return ++this.nodes > MAX_NODES || this.containers > MAX_CONTAINERS || this.length > MAX_BYTES;
  }

  /** `content` has `stride` items for each element or member. */
  private list(tape: string, content: readonly unknown[], stride: 1 | 2): string {
    if (this.path.length > MAX_DEPTH) return tape + "\0]";
    this.containers += 1;
    for (let at = 0; at < content.length; at += stride) {
      if (this.isSpent()) return tape + SPENT;
      tape += this.value(content[at]);
      if (stride === 2) tape += this.value(content[at + 1]);
    }
    return tape + "\0]";
  }

  private described(value: unknown): string {
    const [form, name, content] = describe(value);
    const tag = name === null ? "" : "\0#" + name.replaceAll("\0", "");
    switch (form) {
      case "array":
        return tag + this.list("\0[", content, 1);
      case "object":
        return tag + this.list("\0{", content, 2);
      case "map":
        return tag + this.list("\0(", content, 2);
      case "scalar":
        return tag + this.value(content);
      case "summary":
        return this.text("\0?", content);
      case "bigint":
        return "\0i" + content;
      case "bytes":
        return (
          tag +
          this.text(
            "\0b",
            Buffer.from(
              content.buffer,
              content.byteOffset,
              Math.min(content.length, MAX_BYTES + 1),
            ).toString("base64"),
          )
        );
    }
  }
}
