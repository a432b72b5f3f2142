/** Says what stands for a value that is not plain data. Nothing here consumes one. */

import { EventEmitter } from "node:events";
import { types } from "node:util";

/** The content of an object or a map is its keys and values in turn. */
type Shape =
  | [form: "array" | "object" | "map", tag: string | null, content: unknown[]]
  | [form: "scalar", tag: string | null, content: unknown]
  | [form: "summary" | "bigint", tag: null, content: string]
  | [form: "bytes", tag: string | null, content: Uint8Array];

const MAX_TYPED_ARRAY = 10_000;

export function describe(value: unknown): Shape {
  if (typeof value === "bigint") return ["bigint", null, value.toString()];
  if (typeof value === "function") return summary(`function ${value.name}`.trim());
  if (typeof value !== "object" || value === null) return summary(String(value));
  if (types.isDate(value))
    return [
      "scalar",
      "datetime",
      Number.isNaN(value.getTime()) ? "Invalid Date" : value.toISOString(),
    ];
  if (types.isMap(value)) return ["map", mapTag([...value.keys()]), [...value].flat()];
  if (types.isSet(value)) return ["array", "set", [...value]];
  if (types.isRegExp(value)) return ["scalar", "regexp", String(value)];
  if (types.isUint8Array(value))
    return ["bytes", Buffer.isBuffer(value) ? null : "Uint8Array", value];
  if (types.isArrayBuffer(value)) return ["bytes", "ArrayBuffer", new Uint8Array(value)];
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
  if (Array.isArray(json)) return ["array", tag, json];
  const content = fields(json, tag !== null && json === value);
  return tag !== null && content.length === 0 ? summary(name) : ["object", tag, content];
}

/** Keys are recorded as text, so the tag says what they were. */
function mapTag(keys: unknown[]): string {
  if (keys.every((key) => typeof key === "string")) return "map";
  return keys.every((key) => typeof key === "number") ? "map:number" : "map:any";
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

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  try {
    return typeof (value as { then?: unknown } | undefined)?.then === "function";
  } catch {
    return false;
  }
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** Many libraries leave `name` as "Error" on their own classes. */
export function errorType(error: Error): string {
  return error.name === "Error" ? className(error) : error.name;
}
