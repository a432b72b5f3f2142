/**
 * Adds a last line to the frameworks' files, which hands their top-level names to the adapters.
 * Nothing else can replace a function that an ES module exports. Node may run this file in a thread
 * of its own, so it imports nothing of the package.
 */

import { readFileSync } from "node:fs";
import type { LoadFnOutput, LoadHook, ResolveHook } from "node:module";

export interface Target {
  /** Matches a path or URL with forward slashes. */
  readonly file: RegExp;
  readonly names: readonly string[];
}

/** The key of the global symbol whose function that last line calls. */
export const LOADED = "wakeline.loaded";

let targets: readonly Target[] = [];
const required = new Set<string>();

export function initialize(given: readonly Target[]): void {
  targets = given;
}

/** The index of the target that `file` is, or -1. */
export function targetOf(file: string): number {
  const path = file.replaceAll("\\", "/").replace(/\?.*/, "");
  return targets.findIndex((target) => target.file.test(path));
}

export function withLastLine(file: string, source: string): string {
  const index = targetOf(file);
  const names = targets[index]?.names;
  // One file may pass both the loader and the CommonJS compiler.
  if (names === undefined || source.includes(LOADED)) return source;
  const members = names.map(
    (name) =>
      `get ${name}() { return ${name}; }, set ${name}($) { ${name} = $; ` +
      `if (typeof exports === "object") Reflect.set(exports, "${name}", $); }`,
  );
  return `${source}\n;globalThis[Symbol.for("${LOADED}")]?.(${String(index)}, {${members.join()}});\n`;
}

export function extend(url: string, loaded: LoadFnOutput): LoadFnOutput {
  const { source } = loaded;
  if (!source || targetOf(url) < 0) return loaded;
  const text = typeof source === "string" ? source : new TextDecoder().decode(source);
  return { ...loaded, source: withLastLine(url, text) };
}

/**
 * CommonJS whose source came from a loader, as tsx's does, gets a `require` that bypasses the
 * CommonJS compiler. It asks for each file here instead, by URL.
 */
export const resolve: ResolveHook = (specifier, context, next) => {
  if (specifier.startsWith("file:") && targetOf(specifier) >= 0) required.add(specifier);
  return next(specifier, context);
};

export const load: LoadHook = async (url, context, next) => {
  const loaded = await next(url, context);
  if (!required.has(url)) return extend(url, loaded);
  return extend(url, { ...loaded, source: loaded.source ?? readFileSync(new URL(url)) });
};
