/** The run inside a one-file report. */

import type { Diagnosis } from "../why/model";
import { isArray, isObject, parse } from "./json";
import type { Message, Outline, Run, Step } from "./model";
import type { Source } from "./source";

/** Each message is held once, and steps refer to it by its position. */
interface Data {
  run: Run;
  diagnosis: Diagnosis;
  outline: Outline[];
  steps: (Step & { input_shared?: string })[];
  messages: Message[];
}

export class Report implements Source {
  readonly #data: Data;

  constructor(text: string) {
    this.#data = parse(text) as Data;
  }

  run(): Promise<Run> {
    return Promise.resolve(this.#data.run);
  }

  diagnosis(): Promise<Diagnosis> {
    return Promise.resolve(this.#data.diagnosis);
  }

  outline(_run: string, text?: string): Promise<Outline[]> {
    const { outline } = this.#data;
    if (!text) return Promise.resolve(outline);
    const holds = finder(text.toLowerCase());
    const found = outline.filter(({ index }) => {
      const { name, input, output, error, tags, metadata, llm } = this.#whole(index);
      return holds([name, input, output, error, tags, metadata, llm?.text]);
    });
    return Promise.resolve(found);
  }

  step(_run: string, { index }: Outline): Promise<Step> {
    return Promise.resolve(this.#whole(index));
  }

  #whole(index: number): Step {
    const stored = this.#data.steps[index];
    if (!stored) throw new Error(`this report has no step ${index}`);
    const { input_shared: shared, ...step } = stored;
    const resolved = (list: unknown) =>
      (isArray(list) ? list : []).map((at) => this.#data.messages[at as number] as Message);
    if (step.llm) step.llm = { ...step.llm, messages: resolved(step.llm.messages) };
    if (shared !== undefined && isObject(step.input))
      step.input = { ...step.input, [shared]: resolved(step.input[shared]) };
    return step;
  }
}

/** Whether a value holds the text. A message that many calls resend is searched once. */
function finder(text: string): (value: unknown) => boolean {
  const known = new Map<unknown, boolean>();
  return function holds(value): boolean {
    if (value === null || value === undefined) return false;
    if (!isArray(value) && !isObject(value))
      return (typeof value === "string" ? value : JSON.stringify(value))
        .toLowerCase()
        .includes(text);
    const found = known.get(value) ?? Object.values(value).some(holds);
    known.set(value, found);
    return found;
  };
}
