/** Finds what a user names as `file`, or `file:export`. */

import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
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
  const module = (await load(file)) as Record<string, unknown>;
  // CommonJS has its exports in the default one.
  const inner = { ...(module.default as Record<string, unknown> | undefined) };
  const exports = { ...inner, ...module };
  const found = name
    ? exports[name]
    : [...Object.values(exports), inner.default, module.default].findLast(isWanted);
  if (found === undefined)
    throw new UsageError(`${file} exports no ${[noun, name].join(" ").trim()}`);
  return found;
}

/** TypeScript goes through the project's own tsx, or else is left to Node. */
async function load(file: string): Promise<unknown> {
  if (/\.[cm]?tsx?$/.test(file)) {
    const tsx = resolved("tsx", file);
    if (tsx) await import(pathToFileURL(tsx).href);
    else if (
      !Reflect.get(process.features, "typescript") &&
      !process.env.NODE_OPTIONS?.match(/--(import|loader)/)
    )
      throw new UsageError(`this Node cannot load ${file} by itself. Install tsx in the project`);
  }
  return import(pathToFileURL(file).href);
}

function resolved(name: string, from: string): string | undefined {
  try {
    return createRequire(resolve(from)).resolve(name);
  } catch {
    return undefined;
  }
}
