/** Finds what a user names as `file`, or `file:export`. */

import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";

import { UsageError } from "../errors.js";

/** Taken away, so that a module which asks whether it is the program finds that it is not. */
export function takeArguments(): string[] {
  return process.argv.splice(1, Infinity, process.execPath);
}

export function fileOf(target: string): [file: string, name: string | undefined] {
  const [, file = target, name] = /^(.+):([\w$]+)$/.exec(target) ?? [];
  return [file, name];
}

/** Without a name, the default export if it is wanted, or else the last that is. */
export async function find(
  target: string,
  noun: string,
  isWanted: (it: unknown) => boolean,
): Promise<unknown> {
  const [file, name] = fileOf(target);
  if (!existsSync(file)) throw new UsageError(`there is no file ${file}`);
  const module = (await import(pathToFileURL(file).href)) as Record<string, unknown>;
  // CommonJS has its exports in the default one.
  const exports = { ...(module.default as object | undefined), ...module };
  const found = name
    ? exports[name]
    : [...Object.values(exports), module.default].findLast(isWanted);
  if (found === undefined)
    throw new UsageError(`${file} exports no ${[noun, name].join(" ").trim()}`);
  return found;
}
