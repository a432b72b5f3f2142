/**
 * Lines, frames and expressions, by Node's inspector. A session on the program's own thread answers
 * at once, needs no port, and keeps the program paused for as long as its listener runs.
 */

import type { Debugger, Runtime, Session } from "node:inspector";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { inspect, isDeepStrictEqual } from "node:util";
import { runInThisContext } from "node:vm";

import { type Place, Script } from "./script.js";

export interface Frame extends Place {
  name: string;
  /** How many frames are below it, the libraries' too. */
  depth: number;
  /** How many of those are calls of the same function. */
  nested: number;
  call: Debugger.CallFrame;
}

export interface Go {
  lines: Record<string, number[]>;
  by?: "line" | "call" | "return";
  frame?: number;
}

const PACKAGE = `${pathToFileURL(dirname(__dirname)).href}/`;
const LIBRARIES = [
  "^node:",
  "/node_modules/",
  `^${PACKAGE.replace(/[.*+?^${}()|[\]\\]/g, "\\$&")}`,
];
/** Hands an object from the inspector to this code. */
const HANDOVER = "wakeline.debug.value";

export class Source {
  // Loaded only here, since a Node built without it must still record.
  readonly #session = new (
    createRequire(__filename)("node:inspector") as { Session: new () => Session }
  ).Session();
  readonly #scripts = new Map<string, Script>();
  #lines: Go["lines"] = {};
  #breakpoints: string[] = [];
  readonly #hold: (stop: object, frames: Frame[]) => Go;
  #stop: number | undefined;
  /** The step that is under way. */
  #stepping: { by: NonNullable<Go["by"]>; from: Frame } | undefined;
  /** Breakpoints all over the function that the step is to come back to. */
  #net: string[] = [];

  constructor(hold: (stop: object, frames: Frame[]) => Go) {
    this.#hold = hold;
    this.#session.connect();
    this.#session.on("Debugger.scriptParsed", ({ params: { scriptId, url, sourceMapURL } }) => {
      if (!url.startsWith("file:")) return;
      const script = new Script(url, isLibrary(url) ? undefined : sourceMapURL);
      this.#scripts.set(scriptId, script);
      this.#arm(scriptId, script);
    });
    this.#session.on("Debugger.paused", ({ params }) => {
      this.#post(this.#paused(params));
    });
    this.#post("Debugger.enable");
    this.#post("Debugger.setBlackboxPatterns", { patterns: LIBRARIES });
  }

  /** For a stop at a step. This package's own code never pauses. */
  pause(stop: number): void {
    this.#stop = stop;
    runInThisContext("debugger", { filename: "wakeline-stop" });
  }

  setLines({ lines }: Go): void {
    if (isDeepStrictEqual(lines, this.#lines)) return;
    this.#lines = lines;
    for (const breakpointId of this.#breakpoints.splice(0))
      this.#post("Debugger.removeBreakpoint", { breakpointId });
    for (const [scriptId, script] of this.#scripts) this.#arm(scriptId, script);
  }

  /** Sets the breakpoints that lie in a script. */
  #arm(scriptId: string, script: Script): void {
    if (Object.keys(this.#lines).length === 0) return;
    const wanted = new Map<string, Debugger.Location>();
    if (script.isMapped) {
      for (const location of this.#places({ scriptId, lineNumber: 0 })) {
        const { file = "", line = 0 } = script.placeOf(location, location.type === "return") ?? {};
        const key = `${file}:${String(line)}`;
        if (this.#lines[file]?.includes(line) && !wanted.has(key)) wanted.set(key, location);
      }
    } else {
      for (const line of this.#lines[fileURLToPath(script.url)] ?? [])
        wanted.set(String(line), { scriptId, lineNumber: line - 1 });
    }
    this.#breakpoints.push(...this.#stopAt([...wanted.values()]));
  }

  /** Where V8 can stop from `start` on. It tells a thousand at a time. */
  #places(start: Debugger.Location, restrictToFunction = false): Debugger.BreakLocation[] {
    const { locations = [] } = this.#post("Debugger.getPossibleBreakpoints", {
      start,
      restrictToFunction,
    }) as Partial<Debugger.GetPossibleBreakpointsReturnType>;
    const last = locations.length >= 1000 ? locations.pop() : undefined;
    return last ? [...locations, ...this.#places(last, restrictToFunction)] : locations;
  }

  #stopAt(locations: Debugger.Location[]): string[] {
    return locations.flatMap((location) => {
      const set = this.#post("Debugger.setBreakpoint", { location }) as { breakpointId?: string };
      return set.breakpointId ?? [];
    });
  }

  /** Those of the function, or at the top those of the module. */
  variables(frame: Frame | undefined): Record<string, string> {
    const scopes = frame?.call.scopeChain ?? [];
    const last = scopes.findIndex(({ type }) => type === "local" || type === "module");
    const variables: Record<string, string> = {};
    for (const { type, object } of scopes.slice(0, last + 1)) {
      const found = this.#post("Runtime.getProperties", { objectId: object.objectId }) as {
        result?: Runtime.PropertyDescriptor[];
      };
      for (const { name, value } of found.result ?? [])
        if (value && (type !== "module" || value.type !== "function"))
          variables[name] ??= this.#shown(value, 1);
    }
    return variables;
  }

  evaluate(expression: string, frame: Frame | undefined): string {
    const [method, place] = frame
      ? ["Debugger.evaluateOnCallFrame", { callFrameId: frame.call.callFrameId }]
      : ["Runtime.evaluate", {}];
    const { result, exceptionDetails } = this.#post(method, {
      ...place,
      expression,
    }) as Partial<Runtime.EvaluateReturnType>;
    if (exceptionDetails || !result)
      return `${expression} threw ${result?.description?.split("\n")[0] ?? "an error"}`;
    return `${expression} = ${this.#shown(result, 4)}`;
  }

  /** Returns the inspector's command to go on with. */
  #paused({ callFrames, hitBreakpoints = [] }: Debugger.PausedEventDataType): string {
    const [stop, stepping] = [this.#stop, this.#stepping];
    const isHit = hitBreakpoints.some((id) => !this.#net.includes(id));
    const frames = callFrames.flatMap((call, at): Frame[] => {
      const script = this.#scripts.get(call.location.scriptId);
      const place = script?.placeOf(call.location, call.returnValue !== undefined);
      if (!script || !place || (isLibrary(script.url) && !(isHit && at === 0))) return [];
      const depth = callFrames.length - at;
      const nested = callFrames.slice(at + 1).filter((outer) => isSameFunction(outer, call)).length;
      const name = call.functionName || "<anonymous>";
      return [{ ...place, name, depth, nested, call }];
    });
    const here = frames[0]?.call === callFrames[0] ? frames[0] : undefined;
    const isCaught = stop === undefined && !isHit && hitBreakpoints.length > 0;
    if (isCaught && (frames[0]?.nested ?? 0) > (stepping?.from.nested ?? 0))
      return "Debugger.resume";
    for (const breakpointId of this.#net.splice(0))
      this.#post("Debugger.removeBreakpoint", { breakpointId });
    if (stop === undefined && stepping && (!isHit || isSame(here, stepping.from))) {
      const command = further(stepping.by, stepping.from, here, callFrames.length);
      if (command) return command;
    }
    this.#stop = undefined;
    const why = isHit ? "breakpoint" : stepping ? "step" : "debugger";
    const { by, frame = 0 } = this.#hold(stop === undefined ? { why } : { stop }, frames);
    const [from, caller] = [frames[frame], frames[frame + 1]];
    this.#stepping = by && from && { by, from };
    if (!by || !from) return "Debugger.resume";
    if (by === "return" && caller) return this.#comeBack(caller);
    if (by === "line" && from !== here) return this.#comeBack(from);
    return further(by, from, here, callFrames.length, true) ?? "Debugger.resume";
  }

  /** Runs to the next line of an outer frame. V8 forgets a step out that crosses native code. */
  #comeBack(frame: Frame): string {
    const { functionLocation = frame.call.location } = frame.call;
    this.#net = this.#stopAt(this.#places(functionLocation, true));
    this.#stepping = { by: "line", from: frame };
    return "Debugger.resume";
  }

  #shown({ objectId, value, description, type }: Runtime.RemoteObject, depth: number): string {
    if (objectId === undefined)
      return type === "string" ? inspect(value) : (description ?? String(value));
    const functionDeclaration = `function () { globalThis[Symbol.for("${HANDOVER}")] = this }`;
    this.#post("Runtime.callFunctionOn", { objectId, functionDeclaration });
    const object: unknown = Reflect.get(globalThis, Symbol.for(HANDOVER));
    Reflect.deleteProperty(globalThis, Symbol.for(HANDOVER));
    return inspect(object, { depth, breakLength: Infinity, customInspect: false }).slice(0, 10_000);
  }

  #post(method: string, parameters: object = {}): object {
    let answer: object | undefined;
    this.#session.post(method, parameters, (_, result) => (answer = result));
    return answer ?? {};
  }
}

function isLibrary(url: string): boolean {
  return url.includes("/node_modules/") || url.startsWith(PACKAGE);
}

function isSameFunction(one: Debugger.CallFrame | undefined, other: Debugger.CallFrame): boolean {
  return isDeepStrictEqual(one?.functionLocation, other.functionLocation);
}

function isSame(here: Frame | undefined, from: Frame): boolean {
  return here?.file === from.file && here.line === from.line && here.depth === from.depth;
}

/** The inspector steps by statement, and from the innermost frame. Nothing means to stop here. */
function further(
  by: NonNullable<Go["by"]>,
  from: Frame,
  here: Frame | undefined,
  depth: number,
  isFirst = false,
): string | undefined {
  if (by === "call")
    return isFirst || !here || isSame(here, from) ? "Debugger.stepInto" : undefined;
  // After an await the same function goes on at another depth.
  const isWithin = isSameFunction(here?.call, from.call);

  if (!here || (depth > from.depth && !isWithin) || (by === "return" && depth >= from.depth))
    return "Debugger.stepOut";
  return isFirst || (isWithin && here.line === from.line) ? "Debugger.stepOver" : undefined;
}
