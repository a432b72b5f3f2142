/** Makes the gate's edits in a step's input, on copies that keep their types. */

import { types } from "node:util";

import type { Edits, Path } from "./answer.js";
import { registered } from "./classes.js";

type Members = Record<string, unknown>;

export function edited(input: unknown, edits: Edits): unknown {
  return edits.reduce((value, [path, leaf]) => withLeaf(value, path, leaf), input);
}

function withLeaf(old: unknown, path: Path, leaf: unknown): unknown {
  const [key, ...rest] = path;
  if (key === undefined) return inTypeOf(old, leaf);
  if (types.isSet(old)) return new Set(withLeaf([...old], path, leaf) as unknown[]);
  if (types.isMap(old)) {
    const given = [...old.keys()].find((known) => String(known) === key) ?? key;
    return new Map(old).set(given, withLeaf(old.get(given), rest, leaf));
  }
  const object = (old ?? {}) as Members & { toJSON?: () => unknown };
  const prototype = Object.getPrototypeOf(object) as object | null;
  // The path is one in the recorded form.
  const revive = prototype && registered(prototype.constructor.name)?.revive;
  if (revive && object.toJSON) return revive(withLeaf(object.toJSON(), path, leaf));

  const copy = Object.setPrototypeOf(
    Array.isArray(old) ? [...(old as unknown[])] : { ...object },
    prototype,
  ) as object;
  const value = withLeaf(Object.hasOwn(object, key) ? object[key] : undefined, rest, leaf);
  const member = { value, writable: true, enumerable: true, configurable: true };
  return Object.defineProperty(copy, key, member);
}

function inTypeOf(old: unknown, leaf: unknown): unknown {
  if (types.isDate(old) && typeof leaf === "string") return new Date(leaf);
  if (types.isSet(old) && Array.isArray(leaf)) return new Set(leaf);
  return typeof old === "bigint" && /^-?\d+$/.test(String(leaf)) ? BigInt(String(leaf)) : leaf;
}
