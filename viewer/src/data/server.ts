/** The REST API, by relative URLs so that it works under any base path. */

import type { Diagnosis, Diff, HealthOverTime } from "../why/model";
import { parse } from "./json";
import type { Hit, Outline, Run, Stats, Step } from "./model";
import type { Entry, Job, ProjectFile, Results } from "./results";
import type { Source } from "./source";

export type Query = Record<string, string | undefined>;

const STEPS_KEPT = 200;
const RETRY_MS = 1500;

export class Server implements Source {
  readonly server = this;
  readonly #steps = new Map<string, Promise<Step>>();
  readonly #listeners = new Set<(run?: Run) => void>();

  constructor(
    private readonly key: string | null,
    private readonly onKeyRefused: () => void,
  ) {}

  runs(query: Query): Promise<{ runs: Run[]; next: string | null; warnings?: string[] }> {
    return this.#json("runs", query);
  }

  async search(query: Query): Promise<Hit[]> {
    return (await this.#json<{ hits: Hit[] }>("search", query)).hits;
  }

  stats(query: Query): Promise<Stats> {
    return this.#json("stats", query);
  }

  run(id: string): Promise<Run> {
    return this.#json(runPath(id));
  }

  diagnosis(run: string): Promise<Diagnosis> {
    return this.#json(`${runPath(run)}/diagnosis`);
  }

  diff(query: Query): Promise<Diff> {
    return this.#json("diff", query);
  }

  health(query: Query): Promise<HealthOverTime> {
    return this.#json("diagnoses", query);
  }

  async outline(run: string, q?: string): Promise<Outline[]> {
    return (await this.#json<{ steps: Outline[] }>(`${runPath(run)}/steps`, { q })).steps;
  }

  step(run: string, { index, start_ms, status }: Outline): Promise<Step> {
    // While a run goes on, a step ends, and one from another process may take its index.
    const name = [run, index, start_ms, status].join();
    const step = this.#steps.get(name) ?? this.#json<Step>(`${runPath(run)}/steps/${index}`);
    this.#steps.delete(name);
    if (status !== "running") this.#steps.set(name, step);
    step.catch(() => this.#steps.delete(name));
    const [oldest = ""] = this.#steps.keys();
    if (this.#steps.size > STEPS_KEPT) this.#steps.delete(oldest);
    return step;
  }

  async export(run: string, format: string): Promise<Blob> {
    return (await this.#fetch(`${runPath(run)}/export`, { format })).blob();
  }

  async history(query: Query): Promise<Results[]> {
    return (await this.#json<{ results: Results[] }>("results", query)).results;
  }

  results(id: string): Promise<Results> {
    return this.#json(`results/${encodeURIComponent(id)}`);
  }

  project(): Promise<{ root: string; files: Entry[] }> {
    return this.#json("project");
  }

  file(path: string): Promise<ProjectFile> {
    return this.#json("project/file", { path });
  }

  save({ path, text, revision }: ProjectFile): Promise<ProjectFile> {
    return this.#json("project/file", { path, revision }, { method: "PUT", body: text });
  }

  validate({ path, text }: ProjectFile): Promise<Entry> {
    return this.#json("project/validate", { path }, { method: "POST", body: text });
  }

  async jobs(): Promise<Job[]> {
    return (await this.#json<{ jobs: Job[] }>("jobs")).jobs;
  }

  job(id: number, offset = 0): Promise<Job> {
    return this.#json(`jobs/${id}`, { offset: String(offset) });
  }

  start(query: Query): Promise<Job> {
    return this.#json("jobs", query, { method: "POST" });
  }

  stop(id: number): Promise<Job> {
    return this.#json(`jobs/${id}`, {}, { method: "DELETE" });
  }

  /** Calls `listener` with each run that changes, and with none when any may have. */
  subscribe(listener: (run?: Run) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Reads events until `signal` aborts. `EventSource` could not send the key. */
  async listen(signal: AbortSignal, onConnection: (open: boolean) => void): Promise<void> {
    const aborted = () => signal.aborted;
    while (!aborted()) {
      try {
        const { body } = await this.#fetch("events", {}, { signal });
        onConnection(true);
        this.#announce();
        if (body) for await (const run of changedRuns(body)) this.#announce(run);
      } catch {
        // Whatever ended the stream, the remedy is to connect again.
      }
      if (aborted()) return;
      onConnection(false);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  #announce(run?: Run): void {
    for (const listener of this.#listeners) listener(run);
  }

  async #json<T>(path: string, query: Query = {}, options?: RequestInit): Promise<T> {
    return parse(await (await this.#fetch(path, query, options)).text()) as T;
  }

  async #fetch(path: string, query: Query, options?: RequestInit): Promise<Response> {
    const headers: HeadersInit = this.key ? { authorization: `Bearer ${this.key}` } : {};
    const response = await fetch(`v1/${path}${queryString(query)}`, { ...options, headers }).catch(
      () => {
        throw new Error("The server does not answer. Is `wakeline serve` still running?");
      },
    );
    if (response.ok) return response;
    if (response.status === 401) this.onKeyRefused();
    const body = (await response.json().catch(() => ({}))) as { error?: { message?: string } };
    throw new Error(body.error?.message ?? `The server answered ${response.status}.`);
  }
}

/** `?a=1&b=2`, without the parameters that are empty. */
export function queryString(query: Query): string {
  const given = Object.entries(query).filter((pair): pair is [string, string] => !!pair[1]);
  return given.length ? `?${new URLSearchParams(given).toString()}` : "";
}

function runPath(id: string): string {
  return `runs/${encodeURIComponent(id)}`;
}

/** The run of each server-sent event. After an error there is none, and loading again shows it. */
async function* changedRuns(body: ReadableStream<Uint8Array>): AsyncGenerator<Run | undefined> {
  const [reader, decoder] = [body.getReader(), new TextDecoder()];
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (rest + decoder.decode(read.value, { stream: true })).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines.filter((it) => it.startsWith("data:"))) {
      const data = parse(line.slice(5)) as Run | { error: unknown };
      yield "id" in data ? data : undefined;
    }
  }
}
