/** Finds the modules that the program loaded before it called `instrument`, and loads no other. */

import { existsSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";

import { warn } from "./guard.js";

const load = createRequire(__filename);

type Visit = (file: string, exports: object) => void;

export function visitRequired(isWanted: (file: string) => boolean, visit: Visit): void {
  for (const file of Object.keys(load.cache).filter(isWanted))
    if (load.cache[file]?.loaded) visit(file, load.cache[file].exports as object);
}

/** Returns the visits that are yet to come. */
export function visitImported(isWanted: (file: string) => boolean, visit: Visit): Promise<void>[] {
  if (module.isPreloading) return [];
  const visits = [];
  for (const url of moduleUrls().filter(isWanted)) {
    const file = fileURLToPath(url);
    if (file in load.cache) continue;
    // `require` would run a module that is imported but has not had its turn, out of order.
    if (process.features.require_module && isCalledByMain()) {
      visit(url, load(file) as object);
    } else {
      visits.push(import(url).then(visit.bind(undefined, url), warn));
    }
  }
  return visits;
}

/** Node shows its ES modules to the inspector alone. A session within the thread opens no port. */
function moduleUrls(): string[] {
  if (!process.features.inspector) return [];
  const { Session } = load("node:inspector") as typeof import("node:inspector");
  const session = new Session();
  const urls = new Set<string>();
  session.connect();
  session.on("Debugger.scriptParsed", ({ params }) => {
    if (params.isModule && params.url.startsWith("file:")) urls.add(params.url);
  });
  session.post("Debugger.enable");
  session.disconnect();
  return [...urls];
}

/** Once the main module runs, so have all that it imports. */
function isCalledByMain(): boolean {
  const main = process.argv[1];
  if (main === undefined || !existsSync(main)) return false;
  const file = realpathSync(main);
  const stack = String(new Error().stack);
  return stack.includes(`${file}:`) || stack.includes(`${pathToFileURL(file).href}:`);
}
