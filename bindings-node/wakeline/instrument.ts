/** `instrument`: records a process without any wrapper in its code. */

import { isMainThread } from "node:worker_threads";

import { patches } from "./adapters/index.js";
import { hookDispatcher } from "./adapters/undici.js";
import { hookChildren } from "./children.js";
import { encodeError } from "./context.js";
import { attach } from "./debug/index.js";
import { hookFetch } from "./fetch.js";
import { guard } from "./guard.js";
import { hookHttp } from "./http.js";
import { hookModules, isLoaderThread } from "./modules.js";
import { native } from "./native.js";

/** On the global object, so that a second copy of this package sees it too. */
const INSTRUMENTED = Symbol.for("wakeline.instrumented");

/**
 * Records every model call of this thread, and the agents and tools of the frameworks that it
 * loads. Child processes join the current step. Calling it again does nothing.
 */
export function instrument(): void {
  native.wantHooks(true);
  hook();
  if (native.isDebugged() && isMainThread) guard(attach);
}

/** @internal Sets the same hooks, which then act only under rules. */
export function hookForRules(): void {
  native.wantHooks(false);
  hook();
  if (!isLoaderThread()) guard(hookDispatcher);
}

function hook(): void {
  if (INSTRUMENTED in globalThis || isLoaderThread()) return;
  Object.defineProperty(globalThis, INSTRUMENTED, { value: true });
  guard(hookFetch);
  guard(hookHttp);
  guard(hookChildren);
  hookModules(patches);
  // A worker's uncaught error goes to its parent, which may well handle it.
  if (isMainThread) {
    process.on("uncaughtExceptionMonitor", (error) => {
      guard(() => {
        native.noteCrash(encodeError(error));
      });
    });
  }
}

// This process was started under a replay or a mock.
if (native.isRuled(undefined)) hookForRules();
