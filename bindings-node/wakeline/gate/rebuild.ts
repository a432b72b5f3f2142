/** Gives a recorded value its types back. This undoes `values.ts`. */

import type { Scope } from "../native.js";
import type { Typed } from "./answer.js";
import { registered } from "./classes.js";
import { miss, recordedError } from "./failures.js";

type Members = Record<string, unknown>;
type Maker = (data: never) => unknown;

const TYPED_ARRAYS = [
  ...[Int8Array, Int16Array, Int32Array, BigInt64Array, Float32Array, Float64Array],
  ...[Uint8Array, Uint8ClampedArray, Uint16Array, Uint32Array, BigUint64Array],
] as unknown as (new (items: unknown) => unknown)[];

const MAKERS = new Map<string, Maker>([
  ["undefined", () => undefined],
  ["bigint", BigInt],
  ["float", Number],
  ["datetime", (text: string) => new Date(text)],
  ["regexp", (text: string) => new RegExp(text.replace(/^\/|\/\w*$/g, ""), /\w*$/.exec(text)?.[0])],
  ["set", (items: unknown[]) => new Set(items)],
  ["map", (data: Members) => new Map(Object.entries(data))],
  ["map:number", (data: Members) => new Map(Object.entries(data).map(([k, v]) => [Number(k), v]))],
  ["map:any", () => refuse("a Map whose keys are neither all strings nor all numbers")],
  ["bytes", (text: string) => Buffer.from(text)],
  ["base64", (text: string) => Buffer.from(text.replace(/^base64:/, ""), "base64")],
  ["ArrayBuffer", (bytes: Buffer) => new Uint8Array(bytes).buffer],
  ["error", (data: { type: string; message: string }) => recordedError(data.type, data.message)],
  ["summary", (text: string) => refuse(`${text}, of which only that summary was recorded`)],
  ["class:URL", (text: string) => new URL(text)],
  ["class:Headers", (data: Record<string, string>) => new Headers(data)],
  ["class:URLSearchParams", (data: Record<string, string>) => new URLSearchParams(data)],
  ...TYPED_ARRAYS.map((Class): [string, Maker] => [Class.name, (items) => new Class(items)]),
]);

/** Throws a miss for a value that cannot be had again. */
export function rebuild(scope: Scope, name: string, { value, types = [] }: Typed): unknown {
  const root = { value };
  for (const [path, tag] of types.toReversed()) {
    let [holder, key]: [unknown, string] = [root, "value"];
    for (const inner of path) [holder, key] = [own(holder, key), inner];
    const data = own(holder, key);
    if (data === undefined) continue;
    try {
      Object.defineProperty(holder, key, { value: makerOf(tag)(data as never) });
    } catch (error) {
      const where = path.length > 0 ? ` at ${path.join(".")}` : "";
      throw miss(
        scope,
        `cannot rebuild the result of ${name}${where}: ${(error as Error).message}`,
      );
    }
  }
  return root.value;
}

/** A recorded path must not lead into a prototype. */
function own(holder: unknown, key: string): unknown {
  const isOwn = typeof holder === "object" && holder !== null && Object.hasOwn(holder, key);
  return isOwn ? (holder as Members)[key] : undefined;
}

function makerOf(tag: string): Maker {
  // The names of Python's classes hold their module's, and so a dot.
  const name = /^class:([^.]*)$/.exec(tag)?.[1];
  return MAKERS.get(tag) ?? ((data) => (name === undefined ? data : instance(name, data)));
}

function instance(name: string, data: unknown): unknown {
  const { Class, revive } =
    registered(name) ??
    refuse(`an instance of ${name}\n  Call register(${name}) before the replay`);
  if (revive) return revive(data);
  const prototype = Class.prototype as object;
  if ("toJSON" in prototype)
    refuse(`what the toJSON of ${name} gave\n  Call register(${name}, revive) to undo that`);
  return Object.setPrototypeOf(data, prototype);
}

function refuse(what: string): never {
  throw new Error(`it is ${what}`);
}
