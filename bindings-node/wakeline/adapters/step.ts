/** A step that an adapter began. Frameworks report an end in several ways, and the first counts. */

import { cancel, type Context, currentScope, fail, storage } from "../context.js";
import { followResult, type Keep } from "../follow.js";
import { type Answer, split } from "../gate/answer.js";
import { native, type Scope } from "../native.js";
import type { Kind } from "../runs.js";
import { siteOf } from "../steps.js";
import { encode } from "../tape.js";

export interface Beginning {
  kind: Kind;
  name: string;
  input?: unknown;
  metadata?: Record<string, unknown>;
}

export class Step implements Context {
  readonly sending = undefined;
  readonly answer: Answer | undefined;
  readonly #scope: Scope;
  readonly #keep: Keep;
  #successor: Step | undefined;
  #isOpen = true;

  constructor(
    { kind, name, input, metadata }: Beginning,
    parent = currentScope(),
    form: "call" | "event" = "call",
  ) {
    const site = siteOf(kind, name, false, {}, true, form);
    const token = native.begin(site, parent, encode(input), metadata && encode({ metadata }));
    [this.#scope, this.answer] = split(token);
    this.#keep = kind === "tool" ? "exactly" : "value";
  }

  /** The current step, if an adapter began it. */
  static current(): Step | undefined {
    const context = storage.getStore();
    return context instanceof Step ? context : undefined;
  }

  get scope(): Scope {
    return this.#successor?.scope ?? this.#scope;
  }

  /** Calls `work` with this step current. */
  run<T>(work: () => T): T {
    return storage.run(this, work);
  }

  /**
   * Begins a child, under which all that follows goes. It ends with this step, if not before. No
   * call stands for it, so it cannot be answered.
   */
  handOver(beginning: Beginning): Step {
    return (this.#successor = new Step(beginning, this.#scope, "event"));
  }

  /** If `output` is a generator or a thenable, the step ends when that does. */
  end(output: unknown): void {
    this.#close((scope) => followResult(scope, this.#keep, output));
  }

  fail(error: unknown, output?: unknown): void {
    this.#close((scope) => {
      fail(scope, error, encode(output));
    });
  }

  cancel(): void {
    this.#close(cancel);
  }

  pause(output?: unknown): void {
    this.#close((scope) => {
      native.stop(scope, "paused", undefined, encode(output));
    });
  }

  #close(ending: (scope: Scope) => unknown): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    if (this.#successor) this.#successor.#close(ending);
    ending(this.#scope);
  }
}
