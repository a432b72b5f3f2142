/** Hands values to the native module: plain data as JSON, and anything else described by parts. */

import { EventEmitter } from "node:events";
import { types } from "node:util";

import type { Encoded } from "./native.js";

type Form = "array" | "object" | "map" | "text" | "summary" | "bigint" | "bytes" | "scalar";
type Shape = [form: Form, tag: string | null, content: unknown];

// Well inside the engine's limits. A larger value takes the slow way, where the engine cuts it.
const PLAIN_DEPTH = 64;
const PLAIN_WEIGHT = 5_000_000;
const NODE_WEIGHT = 64;
const MAX_TYPED_ARRAY = 10_000;
const MAX_PINNED = 100_000;

let weight = 0;

/** Never throws, and consumes nothing. */
export function encode(value: unknown): Encoded {
  if (value === undefined || value === null) return undefined;
  try {
    weight = 0;
    if (isPlain(value, 0)) return JSON.stringify(value);
  } catch {
    // A getter threw. The slow way records the rest.
  }
  return [value, describer()];
}

/** For a value that the engine takes later: reads its parts now, before they can change. */
export function pin(encoded: Encoded): Encoded {
  if (typeof encoded !== "object") return encoded;
  const [value, describePart] = encoded;
  const parts = new Set([value]);
  for (const part of parts) {
    const content = (describePart(part) as unknown[])[3];
    if (!Array.isArray(content)) continue;
    for (const inner of content as unknown[]) {
      if (typeof inner === "object" && inner !== null && parts.size < MAX_PINNED) parts.add(inner);
    }
  }
  return encoded;
}

/** Whether `JSON.stringify` would keep all of `value`. */
function isPlain(value: unknown, depth: number): boolean {
  if (typeof value === "string") return (weight += NODE_WEIGHT + value.length) < PLAIN_WEIGHT;
  if ((weight += NODE_WEIGHT) > PLAIN_WEIGHT) return false;
  if (typeof value === "number") return Number.isFinite(value);
  if (typeof value !== "object") return typeof value === "boolean" || value === undefined;
  if (value === null) return true;
  if (depth > PLAIN_DEPTH) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    for (const item of value as unknown[]) if (!isPlain(item, depth + 1)) return false;
    return true;
  }
  if (prototype !== Object.prototype && prototype !== null) return false;
  for (const key in value) {
    weight += key.length;
    if (!isPlain((value as Record<string, unknown>)[key], depth + 1)) return false;
  }
  return true;
}

/** Describes each part once: many nodes that point back at one large map must not copy it each. */
function describer(): (part: unknown) => unknown {
  const known = new Map<unknown, unknown>();
  return (part) => {
    if (known.has(part)) return known.get(part);
    let shape: Shape;
    try {
      shape = describe(part);
    } catch {
      shape = summary("unrecordable");
    }
    const description = [shape[0], shape[1], known.size + 1, shape[2]];
    known.set(part, description);
    return description;
  };
}

function describe(value: unknown): Shape {
  if (typeof value === "bigint") return ["bigint", null, value.toString()];
  if (typeof value === "function") return summary(`function ${value.name}`.trim());
  if (typeof value !== "object" || value === null) return summary(String(value));
  // The native walk must not meet a proxy's traps or an element's getter.
  if (Array.isArray(value))
    return [
      "array",
      null,
      value.length > PLAIN_WEIGHT ? value.slice(0, PLAIN_WEIGHT) : [...(value as unknown[])],
    ];
  if (types.isDate(value))
    return [
      "text",
      "datetime",
      Number.isNaN(value.getTime()) ? "Invalid Date" : value.toISOString(),
    ];
  if (types.isMap(value)) return ["map", "map", [...value].flat()];
  if (types.isSet(value)) return ["array", "set", [...value]];
  if (types.isRegExp(value)) return ["text", "regexp", String(value)];
  if (types.isUint8Array(value)) return ["bytes", null, value];
  if (types.isArrayBuffer(value)) return ["bytes", null, new Uint8Array(value)];
  if (isError(value))
    return ["object", "error", ["type", errorType(value), "message", value.message]];
  const name = className(value);
  if (types.isTypedArray(value)) {
    const { length } = value;
    return length > MAX_TYPED_ARRAY
      ? summary(`${name} (${String(length)})`)
      : ["array", name, [...value]];
  }
  if (name === "Headers" || name === "URLSearchParams")
    return ["map", `class:${name}`, [...(value as Headers)].flat()];
  if (isLive(value)) return summary(liveName(value) ?? name);
  const tag = name === "Object" ? null : `class:${name}`;
  const json = types.isBoxedPrimitive(value) ? value.valueOf() : asJson(value);
  if (json === null || typeof json !== "object") return ["scalar", tag, json];
  if (Array.isArray(json)) return ["array", tag, [...(json as unknown[])]];
  const content = fields(json, tag !== null && json === value);
  return tag !== null && content.length === 0 ? summary(name) : ["object", tag, content];
}

/** Whether reading `value` would use it up, or lead into the innards of a connection. */
function isLive(value: object): boolean {
  return (
    Symbol.asyncIterator in value ||
    (Symbol.iterator in value && "next" in value) ||
    types.isPromise(value) ||
    value instanceof EventEmitter ||
    value instanceof EventTarget
  );
}

/** The classes behind streams and iterators differ between Node's versions; their tags do not. */
function liveName(value: object): string | undefined {
  const tag = (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  return typeof tag === "string" ? tag : undefined;
}

function asJson(value: object): unknown {
  try {
    return "toJSON" in value && typeof value.toJSON === "function"
      ? (value.toJSON as () => unknown)()
      : value;
  } catch {
    return value;
  }
}

function fields(value: object, publicOnly: boolean): unknown[] {
  const content = [];
  for (const key of Object.keys(value)) {
    if ((publicOnly && key.startsWith("_")) || key === "toJSON") continue;
    try {
      const field = (value as Record<string, unknown>)[key];
      if (field !== undefined) content.push(key, field);
    } catch {
      content.push(key, "<unrecordable>");
    }
  }
  return content;
}

function summary(text: string): Shape {
  return ["summary", null, `<${text}>`];
}

function className(value: object): string {
  const prototype = Object.getPrototypeOf(value) as { constructor?: { name?: unknown } } | null;
  const name = prototype?.constructor?.name;
  if (typeof name === "string" && name !== "" && name !== "Object") return name;
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** Many libraries leave `name` as "Error" on their own classes. */
export function errorType(error: Error): string {
  return error.name === "Error" ? className(error) : error.name;
}
