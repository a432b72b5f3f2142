/** Runs, steps, tools, events and annotations. */

import { types } from "node:util";

import { currentScope, encodeError } from "./context.js";
import { rethrow, UsageError } from "./errors.js";
import { type AnyGenerator, follow, followGenerator, type Keep } from "./follow.js";
import { isScope, split } from "./gate/answer.js";
import { act, type Call, mannerOf } from "./gate/call.js";
import { type Encoded, native, type Scope, type Site } from "./native.js";
import type { Kind } from "./runs.js";
import { encode } from "./tape.js";

interface Notes {
  tags?: readonly string[];
  metadata?: Record<string, unknown>;
}

export interface Annotation extends Notes {
  /** An error that was handled. It fails nothing. */
  error?: unknown;
}

export interface ToolOptions extends Notes {
  /** Names whose values are masked here, beyond the secrets that always are. */
  redact?: readonly string[];
  captureInput?: boolean;
  captureOutput?: boolean;
}

export interface StepOptions extends ToolOptions {
  kind?: Kind;
  /** Has a replay answer this step, as it does a tool: for a clock, or a random draw. */
  replay?: boolean;
  /** For `step.run`, whose function takes no arguments to record. */
  input?: unknown;
}

export interface RunOptions extends ToolOptions {
  session?: string;
  user?: string;
  requestId?: string;
  input?: unknown;
}

export interface EventOptions extends Notes {
  kind?: Kind;
  input?: unknown;
  output?: unknown;
}

export interface Handle {
  /** Like `annotate`, for this step even while one inside it is current. */
  annotate(annotation: Annotation): void;
}

export interface RunHandle extends Handle {
  /** The run's id, for `Store.get` and `wakeline show`. */
  readonly id: string;
}

type AnyFunction = (...args: never[]) => unknown;
type Options = StepOptions & RunOptions;

const MAX_KNOWN_SITES = 1000;
const knownSites = new Map<string, Site>();
/** How to make each wrapper again, for a framework that passes arguments of its own. */
const rewrappers = new WeakMap<object, () => AnyFunction>();

/** Records a run of `work`, whose result is its output. Inside a run it is an `agent` step. */
export function run<T>(name: string, work: (run: RunHandle) => T): T;
export function run<T>(name: string, options: RunOptions, work: (run: RunHandle) => T): T;
export function run(name: string, ...rest: unknown[]): unknown {
  return runNow("agent", true, name, ...optionsAndFunction(name, rest));
}

/** Wraps `fn` so that each call is a step. The same signature comes back. */
export function step<F extends AnyFunction>(name: string, fn: F, options?: StepOptions): F;
export function step<F extends AnyFunction>(name: string, options: StepOptions, fn: F): F;
export function step(name: string, ...rest: unknown[]): AnyFunction {
  return wrap("step", name, ...optionsAndFunction(name, rest));
}

function runStep<T>(name: string, work: (step: Handle) => T): T;
function runStep<T>(name: string, options: StepOptions, work: (step: Handle) => T): T;
function runStep(name: string, ...rest: unknown[]): unknown {
  return runNow("step", false, name, ...optionsAndFunction(name, rest));
}

/** Runs `work` now, as a step. */
step.run = runStep;

/** Wraps `fn` so that each call is a `tool` step. The same signature comes back. */
export function tool<F extends AnyFunction>(name: string, fn: F, options?: ToolOptions): F;
export function tool<F extends AnyFunction>(name: string, options: ToolOptions, fn: F): F;
export function tool(name: string, ...rest: unknown[]): AnyFunction {
  return wrap("tool", name, ...optionsAndFunction(name, rest));
}

/** Records something that has just happened, as a step that takes no time. */
export function event(name: string, options: EventOptions = {}): void {
  const site = siteOf(options.kind ?? "event", name, false, options, false, "event");
  const token = native.begin(site, currentScope(), encode(options.input), encodeNotes(options));
  native.end(split(token)[0], encode(options.output));
}

/** Adds to the current step or run. */
export function annotate(annotation: Annotation): void {
  const scope = currentScope();
  if (scope !== undefined) annotateScope(scope, annotation);
}

/**
 * @internal If `fn` came from `tool` or `step`, the same with only its first argument as input:
 * the others are what a framework injects.
 */
export function withFirstArgumentOnly<F extends object>(fn: F): F | undefined {
  return rewrappers.get(fn)?.() as F | undefined;
}

function annotateScope(scope: Scope, { tags, metadata, error }: Annotation): void {
  native.annotate(scope, encodeNotes({ tags, metadata }), encodeError(error));
}

function runNow(
  kind: Kind,
  isRun: boolean,
  name: string,
  options: Options,
  work: (...args: unknown[]) => unknown,
): unknown {
  kind = options.kind ?? kind;
  const site = siteOf(kind, name, isRun, options);
  const input = options.captureInput === false ? undefined : encode(options.input);
  const token = native.begin(site, currentScope(), input, encodeNotes(options));
  const [scope, answer] = split(token);
  const handle: RunHandle = {
    id: scope.slice(0, 32),
    annotate: annotateScope.bind(undefined, scope),
  };
  const run = (): unknown => work(handle);
  const keep = keepOf(kind, options, work);
  if (!answer) return follow(scope, keep, run);
  const call = { name: `${kind} ${name}`, manner: mannerOf(work), input: options.input, run };
  return follow(scope, keep, () => act(scope, answer, { ...call, args: [options.input] }));
}

function wrap(
  kind: Kind,
  name: string,
  options: Options,
  fn: (...args: unknown[]) => unknown,
  isFirstOnly = false,
): AnyFunction {
  kind = options.kind ?? kind;
  const site = siteOf(kind, name, false, options);
  const notes = encodeNotes(options);
  const keep = keepOf(kind, options, fn);
  const isGenerator = types.isGeneratorFunction(fn);
  const inputOf = (args: unknown[]): unknown =>
    isFirstOnly || args.length === 1 ? args[0] : args.length === 0 ? {} : args;
  const input = (args: unknown[]): Encoded =>
    options.captureInput === false ? undefined : encode(inputOf(args));

  function callOf(self: unknown, args: unknown[]): Call {
    return {
      name: `${kind} ${name}`,
      manner: mannerOf(fn),
      input: inputOf(args),
      args,
      run: () => fn.apply(self, args),
      edit(input) {
        args = isFirstOnly || args.length <= 1 ? [input, ...args.slice(1)] : [input].flat();
      },
    };
  }

  function wrapper(this: unknown, ...args: unknown[]): unknown {
    if (isGenerator) {
      const ask = native.begin.bind(native, site, currentScope(), input(args), notes);
      const begin = (): [Scope, AnyGenerator?] => {
        const [scope, answer] = split(ask());
        return [scope, answer && (act(scope, answer, callOf(this, args)) as AnyGenerator)];
      };
      return followGenerator(begin, keep, fn.apply(this, args) as AnyGenerator);
    }
    const token = native.begin(site, currentScope(), input(args), notes);
    if (isScope(token)) return follow(token, keep, () => fn.apply(this, args));
    const [scope, answer] = split(token);
    return follow(scope, keep, () => answer && act(scope, answer, callOf(this, args)));
  }
  Object.setPrototypeOf(wrapper, Object.getPrototypeOf(fn) as object);
  const members = Object.getOwnPropertyDescriptors(fn);
  // These belong to each function object, and cannot be redefined.
  for (const own of ["prototype", "arguments", "caller"]) Reflect.deleteProperty(members, own);
  rewrappers.set(wrapper, () => (isFirstOnly ? wrapper : wrap(kind, name, options, fn, true)));
  return Object.defineProperties(wrapper, members);
}

function keepOf(kind: Kind, { captureOutput, replay }: Options, fn: object): Keep {
  // A model call's usage is read from its output, even where that is not kept.
  if (captureOutput === false && kind !== "llm") return "nothing";
  if (kind !== "tool" && kind !== "llm" && kind !== "http" && replay !== true) return "value";
  return mannerOf(fn) === "Function" ? "manner" : "exactly";
}

function optionsAndFunction(
  name: unknown,
  [first, second]: unknown[],
): [Options, (...args: unknown[]) => unknown] {
  const [options, fn] = typeof first === "function" ? [second, first] : [first, second];
  if (typeof name !== "string" || typeof fn !== "function") {
    throw new UsageError('give a name and then a function, as in tool("search", fn)');
  }
  return [options ?? {}, fn as (...args: unknown[]) => unknown];
}

/** @internal */
export function siteOf(
  kind: Kind,
  name: string,
  isRun: boolean,
  options: StepOptions,
  isHook = false,
  form: "call" | "event" = "call",
): Site {
  const { redact = [], captureInput = true, captureOutput = true, replay = false } = options;
  const flags = [captureInput, captureOutput, isHook, replay, form] as const;
  const key = [kind, isRun, ...flags, redact.length, redact, name].join("\0");
  let site = knownSites.get(key);
  if (site === undefined) {
    try {
      site = native.site(kind, name, isRun, [redact].flat(), ...flags);
    } catch (error) {
      rethrow(error);
    }
    if (knownSites.size >= MAX_KNOWN_SITES) knownSites.clear();
    knownSites.set(key, site);
  }
  return site;
}

function encodeNotes({ tags, metadata, session, user, requestId }: RunOptions): Encoded {
  const isEmpty = (tags ?? metadata ?? session ?? user ?? requestId) === undefined;
  return isEmpty ? undefined : encode({ tags, metadata, session, user, request_id: requestId });
}
