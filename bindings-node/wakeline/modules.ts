/** Applies each adapter's patch when the program loads its file, in either module system. */

import Module, { type LoadFnOutput } from "node:module";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { runInThisContext } from "node:vm";
import threads from "node:worker_threads";

import { observe, type Patch } from "./adapters/kit.js";
import { guard } from "./guard.js";
import { visitImported, visitRequired } from "./loaded.js";
import { extend, initialize, LOADED, targetOf, withLastLine } from "./loader.js";

type SyncLoad = (url: string, context: object) => LoadFnOutput;
interface SyncHooks {
  registerHooks(hooks: { load(url: string, context: object, next: SyncLoad): LoadFnOutput }): void;
}

/** Programs that only start others. They load no framework, so they are spared a loader's thread. */
const LAUNCHER = /^(npm|npx|pnpm|yarn|corepack|tsx)(-cli)?(\.[cm]?js)?$/;

/** Jest runs tests in a context of their own, with a loader that takes no hooks. */
const isSandboxed = runInThisContext("globalThis") !== globalThis;
let catchUp = (): Promise<unknown> => Promise.resolve();

/** Settles once each framework that the program has loaded by now has its adapter. */
export function modulesHooked(): Promise<unknown> {
  return catchUp();
}

export function hookModules(patches: readonly Patch[]): void {
  const targets = patches.map(({ file, names }) => ({ file, names }));
  const apply = (index: number, names: object, isLate = false): void => {
    guard(() => patches[index]?.apply(names, isLate));
  };
  initialize(targets);
  Object.defineProperty(globalThis, Symbol.for(LOADED), { value: apply });

  const visited = new WeakSet<object>();
  const isWanted = (file: string): boolean => targetOf(file) >= 0;
  const visit = (file: string, exports: object): void => {
    if (!visited.has(exports)) apply(targetOf(file), exports, true);
    visited.add(exports);
  };
  const required = visitRequired.bind(undefined, isWanted, visit);
  guard(required);
  const imported = Promise.all(
    isSandboxed ? [] : (guard(() => visitImported(isWanted, visit)) ?? []),
  );
  catchUp = () => {
    if (isSandboxed) guard(required);
    return imported;
  };
  if (isSandboxed) return;
  guard(() => {
    const prototype = Module.prototype as unknown as {
      _compile(source: string, file: unknown): unknown;
    };
    observe(prototype, "_compile", (args) => {
      if (typeof args[1] === "string") args[0] = withLastLine(args[1], args[0]);
    });
    if (LAUNCHER.test(basename(process.argv[1] ?? ""))) return;
    if (hasSoundSyncHooks()) {
      (Module as unknown as SyncHooks).registerHooks({
        load: (url, context, next) => extend(url, next(url, context)),
      });
    } else {
      Module.register(pathToFileURL(join(__dirname, "loader.js")), { data: targets });
    }
  });
}

/** Node runs `--require` in the thread of its module loaders too, where no agent runs. */
export function isLoaderThread(): boolean {
  const { isInternalThread } = threads as { isInternalThread?: boolean };
  return isInternalThread ?? (!threads.isMainThread && threads.parentPort === null);
}

/** These need no thread. In earlier releases they fail on CommonJS beside an asynchronous loader. */
function hasSoundSyncHooks(): boolean {
  const [major = 0, minor = 0, patch = 0] = process.versions.node.split(".").map(Number);
  const since: Record<number, number> = { 22: 22_003, 24: 11_001, 25: 1_000 };
  return major > 25 || minor * 1000 + patch >= (since[major] ?? Infinity);
}
