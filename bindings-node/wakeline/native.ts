/** Loads the native module, and states its functions. */

import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

/** A run or step that has begun. It starts with the 32 digits of the run's id. */
export type Scope = string & { readonly scope: unique symbol };
export type Site = object & { readonly site: unique symbol };
/** A value as `tape.ts` writes it, or nothing. */
export type Encoded = string | undefined;

/** A run that expectations are held against. All that crosses is JSON. */
export interface Subject {
  ask(request: string, answers: string): string;
}

interface Native {
  attach(command: string[], isMainThread: boolean): void;
  configure(settings: string): void;
  flush(seconds: number): Promise<boolean>;
  limits(): [depth: number, nodes: number, containers: number, bytes: number];
  close(): void;
  main(args: string[], home: string): number;
  runs(dir: string | undefined, key: string | undefined, filter: string): Promise<string>;
  get(dir: string | undefined, key: string | undefined, name: string): Promise<string>;
  Subject: new (run: string) => Subject;
  site(
    kind: string,
    name: string,
    isRun: boolean,
    redact: readonly string[],
    captureInput: boolean,
    captureOutput: boolean,
    isHook?: boolean,
  ): Site;
  begin(site: Site, parent: Scope | undefined, input: Encoded, notes: Encoded): Scope;
  /** Whether a request that nobody asked to record could be recorded at all. */
  wantsExchange(method: string, url: string): boolean;
  /** Null for a request that was not `asked` for and is no model call. */
  beginExchange(
    parent: Scope | undefined,
    method: string,
    url: string,
    headers: string,
    body: string | Uint8Array | undefined,
    runNotes: Encoded,
    asked: boolean,
  ): Scope | null;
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
