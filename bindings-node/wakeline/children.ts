/** Tells child processes which step is current, through their environment. */

import childProcess from "node:child_process";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";

import { observe } from "./adapters/kit.js";
import { currentScope } from "./context.js";
import { native } from "./native.js";

type Environment = Record<string, string | undefined>;
/** What Node makes of the caller's arguments. It is the caller's no more, so it may be changed. */
interface Launch {
  envPairs?: string[];
}

const PRELOAD = `--require ${JSON.stringify(join(__dirname, "index.js"))}`;

export function hookChildren(): void {
  // Every asynchronous form ends here, however it was imported or promisified.
  const prototype = childProcess.ChildProcess.prototype as unknown as {
    spawn(launch: Launch): unknown;
  };
  observe(prototype, "spawn", ([launch]) => {
    let pairs = launch.envPairs;
    if (pairs === undefined) return;
    const find = (name: string): string | undefined =>
      pairs?.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1);
    for (const [name, value] of additions(find))
      pairs = [...pairs.filter((pair) => !pair.startsWith(`${name}=`)), `${name}=${value}`];
    launch.envPairs = pairs;
  });

  for (const name of ["execSync", "execFileSync", "spawnSync"] as const) {
    observe(childProcess, name, (args: unknown[]) => {
      const hasList = Array.isArray(args[1]) || (args[1] == null && args.length > 2);
      addToOptions(args, name !== "execSync" && hasList ? 2 : 1);
    });
  }
  syncBuiltinESMExports();
}

function addToOptions(args: unknown[], at: number): void {
  const options = args[at] as { env?: Environment } | null | undefined;
  // Arguments that are wrong are left for Node to refuse.
  if (options === null || Array.isArray(options)) return;
  if (options !== undefined && typeof options !== "object") return;
  const given = options?.env ?? process.env;
  const added = additions((name) => given[name]);
  if (added.length === 0) return;
  const env: Environment = {};
  // Node passes on inherited members too.
  for (const name in given) env[name] = given[name];
  args[at] = { ...options, env: Object.assign(env, Object.fromEntries(added)) };
}

/** A value that the caller chose for the child stays. One that is merely inherited is replaced. */
function additions(given: (name: string) => string | undefined): [string, string][] {
  const scope = currentScope();
  const added = Object.entries(native.childEnvironment(scope)).filter(
    ([name]) => given(name) === undefined || given(name) === process.env[name],
  );
  // Under a trial of this process, a child that never imports wakeline must not go live either.
  const options = given("NODE_OPTIONS") ?? "";
  if (native.isRuled(scope) && !native.isRuled(undefined) && !options.includes(PRELOAD))
    added.push(["NODE_OPTIONS", `${options} ${PRELOAD}`.trim()]);
  return added;
}
