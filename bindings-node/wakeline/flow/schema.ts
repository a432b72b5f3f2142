/** Validation by any Standard Schema or a JSON Schema, and tools whose arguments pass it. */

import { rethrow, UsageError } from "../errors.js";
import { native } from "../native.js";
import { tool as recorded } from "../steps.js";
import { encode } from "../tape.js";

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}
type Checked<T> =
  { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** See https://standardschema.dev. */
interface Standard<T> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Checked<T> | Promise<Checked<T>>;
    readonly jsonSchema?: { input(options: { target: string }): object };
  };
}

/** A Standard Schema, such as one of Zod, Valibot or ArkType, or a JSON Schema. */
export type Schema<T = unknown> =
  Standard<T> | { readonly type: string; readonly [keyword: string]: unknown };

export type Tool<A = never, R = unknown> = (args: A) => Promise<R>;

interface Offer {
  definition: { name: string; description: string | undefined; schema: object };
  schema: Schema;
  run: (args: never) => unknown;
}

const offers = new WeakMap<object, Offer>();

/** Like wakeline's `tool`, but checks the argument first. */
export function tool<A, R>(
  name: string,
  schema: Schema<A>,
  fn: (args: A) => R,
  { description }: { description?: string } = {},
): Tool<A, Awaited<R>> {
  const run = recorded(name, fn);
  async function validated(args: A): Promise<Awaited<R>> {
    const checked = await check(schema, args);
    if ("problem" in checked)
      throw new UsageError(`invalid arguments for ${name}: ${checked.problem}`);
    return await run(checked.value);
  }
  offers.set(validated, {
    definition: { name, description, schema: jsonSchema(schema) },
    schema,
    run,
  });
  return validated;
}

/** @internal */
export function offerOf(tool: Tool): Offer {
  const offer = offers.get(tool);
  if (!offer) throw new UsageError('a model\'s tools come from `tool` in "wakeline/flow"');
  return offer;
}

/** @internal A library that cannot give one leaves the model only the prompt to go by. */
export function jsonSchema(schema: Schema): object {
  if (!isStandard(schema)) return schema;
  try {
    return schema["~standard"].jsonSchema?.input({ target: "draft-2020-12" }) ?? { type: "object" };
  } catch {
    return { type: "object" };
  }
}

/** @internal */
export async function check<T>(
  schema: Schema<T>,
  value: unknown,
): Promise<{ value: T } | { problem: string }> {
  if (!isStandard(schema)) {
    const problem = misfit(schema, value);
    return problem === null ? { value: value as T } : { problem };
  }
  const checked = await schema["~standard"].validate(value);
  if (!checked.issues) return { value: checked.value };
  const said = ({ path = [], message }: Issue): string =>
    `${path.map((it) => String(typeof it === "object" ? it.key : it)).join(".")}: ${message}`;
  return { problem: checked.issues.map(said).join("; ") };
}

function misfit(schema: object, value: unknown): string | null {
  try {
    return native.misfit(encode(schema), encode(value));
  } catch (error) {
    rethrow(error);
  }
}

function isStandard<T>(schema: Schema<T>): schema is Standard<T> {
  return "~standard" in schema;
}
