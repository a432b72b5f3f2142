/** Reads recorded runs. */

import { resolve } from "node:path";

import { rethrow } from "./errors.js";
import { camelKeys, optionsJson } from "./names.js";
import { native } from "./native.js";
import type { Run, RunFilter, RunSummary } from "./runs.js";

type Json = Record<string, unknown>;

/** The store in the folder `path`, or else the one that this process records to. */
export class Store {
  readonly #dir: string | undefined;
  readonly #key: string | undefined;

  constructor(path?: string, options: { key?: string } = {}) {
    this.#dir = path === undefined ? undefined : resolve(path);
    this.#key = options.key;
  }

  /** Newest first. */
  async runs(filter: RunFilter = {}): Promise<RunSummary[]> {
    const json = await read(() => native.runs(this.#dir, this.#key, optionsJson(filter)));
    return (JSON.parse(json) as Json[]).map(toRun);
  }

  /** The run with this id or unique prefix, or "latest". */
  async get(run = "latest"): Promise<Run> {
    return toRun(JSON.parse(await read(() => native.get(this.#dir, this.#key, run))) as Json);
  }
}

async function read(query: () => Promise<string>): Promise<string> {
  try {
    return await query();
  } catch (error) {
    rethrow(error);
  }
}

/** @internal */
export function toRun(json: Json): Run {
  const toDict = { value: () => json };
  return Object.defineProperties(typed(json), { toDict, toJSON: toDict }) as unknown as Run;
}

/** Renames the members of our own objects, and leaves inputs, outputs and metadata as they are. */
function typed(json: Json): Json {
  const object = camelKeys(json);
  for (const name of ["usage", "llm", "http"])
    if (name in json) object[name] = typed(json[name] as Json);
  if ("steps" in json) object.steps = (json.steps as Json[]).map(typed);
  return object;
}
