/** Loads the native module, and states its functions. */

import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

import type { NativeApp, NativeServer } from "./server.js";

/** A run or step that has begun. It starts with the 32 digits of the run's id. */
export type Scope = string & { readonly scope: unique symbol };
/** A scope, followed by the gate's answer if it has one. */
export type Token = Scope | (string & { readonly token: unique symbol });
export type Site = object & { readonly site: unique symbol };
/** A value as `tape.ts` writes it, or nothing. */
export type Encoded = string | undefined;

/** A run that expectations are held against. All that crosses is JSON. */
export interface Subject {
  ask(request: string, answers: string, current: Scope | undefined): string;
}

/** One `record`, `replay`, `mock`, `fault` or `offline` block. What is text here is JSON. */
export interface NativeTrial {
  readonly scope: Scope;
  readonly id: string | null;
  /** Of the run that it resumes. */
  readonly input: string | null;
  readonly warnings: string[];
  readonly keys: [variable: string, placeholder: string][];
  end(status: "ok" | "error" | "cancelled", error: Encoded, output: Encoded): string;
  run(): string;
  outcome(): string;
}

/** The batches for the user's exporter, as JSON Lines. Each is settled before the next. */
export interface Outbox {
  next(): string | null;
  settle(error?: string): void;
}

/** A workflow, and one walk through it. */
export interface NativeFlow {
  describe(): string;
  call(request: Encoded, scope: Scope | undefined): Promise<string>;
}

interface Native {
  Flow: new (given: Encoded) => NativeFlow;
  approval(scope: Scope | undefined, name: string, summary: Encoded): Promise<string>;
  misfit(schema: Encoded, given: Encoded): string | null;
  toJson(given: Encoded): string;
  isDebugged(): boolean;
  holdStops(hold: (stop: number) => void): void;
  converse(said: Encoded): string;
  Trial: new (parent: Scope | undefined, options: string) => NativeTrial;
  tokenBytes(): number;
  isRuled(scope: Scope | undefined): boolean;
  wantHooks(everywhere: boolean): void;
  resume(answer: string, result: Encoded): string;
  resumeExchange(answer: string, status: number, headers: string, body: Uint8Array): string;
  miss(scope: Scope, why: string): string;
  recordingPath(file: string, name: string): string;
  unusedRecordings(files: string[], used: string[]): string[];
  attach(command: string[], isMainThread: boolean): void;
  configure(settings: string): void;
  flush(seconds: number): Promise<boolean>;
  limits(): [depth: number, nodes: number, containers: number, bytes: number];
  close(): void;
  stats(): string;
  storeNow(): void;
  setSampler(sampler: (run: string) => boolean | null): void;
  setSpanFinder(finder: () => string | null): void;
  Outbox: { subscribe(): Outbox };
  unsubscribe(): void;
  main(args: string[], home: string): number;
  runs(dir: string | undefined, key: string | undefined, filter: string): Promise<string>;
  get(dir: string | undefined, key: string | undefined, name: string): Promise<string>;
  Session: new (
    current: Scope | undefined,
    given: Encoded,
    hasFunction: boolean,
    home: string,
  ) => { next(): Promise<string[]>; answer(outcome: Encoded): void };
  examine(request: string, runs: string[], scope: Scope | undefined): Promise<string>;
  Subject: new (run: string) => Subject;
  Server: new (options: string, host: string, port: number, open: boolean) => NativeServer;
  App: new (options: string) => NativeApp;
  site(
    kind: string,
    name: string,
    isRun: boolean,
    redact: readonly string[],
    captureInput: boolean,
    captureOutput: boolean,
    isHook: boolean,
    replay: boolean,
    form: "call" | "event",
  ): Site;
  begin(site: Site, parent: Scope | undefined, input: Encoded, notes: Encoded): Token;
  /** Whether a request that nobody asked to record could be recorded at all. */
  wantsExchange(method: string, url: string, parent: Scope | undefined): boolean;
  /** Null for a request that was not `asked` for and is no model call. */
  beginExchange(
    parent: Scope | undefined,
    method: string,
    url: string,
    headers: string,
    body: string | Uint8Array | undefined,
    runNotes: Encoded,
    asked: boolean,
  ): Token | null;
  childEnvironment(scope: Scope | undefined): Record<string, string>;
  noteCrash(error: Encoded): void;
  annotate(scope: Scope, notes: Encoded, error: Encoded): void;
  item(scope: Scope, item: Encoded): void;
  sent(scope: Scope, chunk: Uint8Array): void;
  respond(scope: Scope, status: number, headers: string): void;
  receive(scope: Scope, chunk: Uint8Array): void;
  end(scope: Scope, output: Encoded): void;
  stop(
    scope: Scope,
    status: "error" | "cancelled" | "paused",
    error: Encoded,
    output?: Encoded,
  ): void;
}

function load(): Native {
  const platform = `${process.platform}-${process.arch}`;
  const file = join(__dirname, `wakeline.${platform}.node`);
  if (!existsSync(file)) {
    throw new Error(
      `wakeline cannot find ${file}. If a bundler moved its code, mark "wakeline" as external. ` +
        `Otherwise this package has no build for ${platform}: install it from its git repository.`,
    );
  }
  return createRequire(__filename)(file) as Native;
}

export const native = load();
