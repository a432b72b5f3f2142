/** Runs the user's own sampler and exporter, whose failures must not reach the agent. */

import { storage } from "./context.js";
import { camelKeys } from "./names.js";
import { native, type Outbox } from "./native.js";
import type { RunSummary } from "./runs.js";

export type Sampler = (
  run: Pick<RunSummary, "id" | "name" | "session" | "user" | "requestId" | "tags" | "metadata">,
) => unknown;
/** Gets the records that the other exporters write, so their names are in snake case. */
export type Exporter = (records: Record<string, unknown>[]) => unknown;

/** The writer never calls into JavaScript, so the event loop looks for batches. */
const PULL_MILLISECONDS = 100;

let sampler: Sampler | false | undefined;
let pulling: Pulling | undefined;

export function setSampler(given: Sampler | false): void {
  const isFirst = sampler === undefined;
  sampler = given;
  if (!isFirst) return;
  native.setSampler((run) =>
    sampler ? Boolean(sampler(camelKeys(JSON.parse(run) as object) as never)) : null,
  );
}

export function setExporter(exporter: Exporter | false): void {
  pulling?.stop();
  pulling = exporter ? new Pulling(exporter) : undefined;
}

/** Only what the function does before its first `await` still happens. */
export function exportAtExit(): void {
  setExporter(false);
}

class Pulling {
  readonly #outbox: Outbox = native.Outbox.subscribe();
  readonly #exporter: Exporter;
  readonly #timer: NodeJS.Timeout;
  #isBusy = false;

  constructor(exporter: Exporter) {
    this.#exporter = exporter;
    // What the function does is no part of the run that is current.
    this.#timer = storage.run(undefined, () => setInterval(this.#pull, PULL_MILLISECONDS).unref());
    process.on("beforeExit", this.#catchUp);
  }

  stop(): void {
    clearInterval(this.#timer);
    process.off("beforeExit", this.#catchUp);
    this.#catchUp();
    native.unsubscribe();
  }

  readonly #catchUp = (): void => {
    native.storeNow();
    this.#pull();
  };

  readonly #pull = (): void => {
    let batch;
    while (!this.#isBusy && (batch = this.#outbox.next()) !== null) {
      const records = JSON.parse(`[${batch.trimEnd().replaceAll("\n", ",")}]`) as never;
      this.#isBusy = true;
      try {
        const result = this.#exporter(records);
        if (result instanceof Promise)
          result.then(this.#sent, this.#failed).then(this.#pull, this.#failed);
        else this.#sent();
      } catch (error) {
        this.#failed(error);
      }
    }
  };

  readonly #sent = (): void => {
    this.#outbox.settle();
    this.#isBusy = false;
  };

  readonly #failed = (error: unknown): void => {
    this.#outbox.settle(error instanceof Error ? error.message : "it threw");
    this.#isBusy = false;
  };
}
