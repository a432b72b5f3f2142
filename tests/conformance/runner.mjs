// Performs a case with the npm package: `runner.mjs CASE PROVIDER_URL`. Prints its errors.

import { readFileSync } from "node:fs";

import * as wakeline from "wakeline";

const [casePath, url] = process.argv.slice(2);
const errors = [];

class Mishap extends Error {}

const FORMS = {
  float: Number,
  integer: BigInt,
  bytes: (bytes) => Uint8Array.from(bytes),
  set: (items) => new Set(items),
  error: (message) => new Mishap(message),
  map: (pairs) => new Map(pairs),
  units: (units) => String.fromCharCode(...units),
  cycle() {
    const node = { name: "loop" };
    return Object.assign(node, { self: node });
  },
  nested: (depth) => Array.from({ length: depth }).reduce((value) => [value], []),
};

function build(value) {
  if (Array.isArray(value)) return value.map(build);
  if (typeof value !== "object" || value === null) return value;
  if ("$" in value) return FORMS[value.$](value.of);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, build(item)]));
}

function camel(options) {
  const rename = (key) => key.replace(/_(\w)/g, (_, letter) => letter.toUpperCase());
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [rename(key), value]));
}

async function body(op) {
  for (const inner of op.do ?? []) await perform(inner);
  if ("raises" in op) throw new Mishap(op.raises);
  return build(op.returns);
}

async function callFunction(wrap, op) {
  const args = "args" in op ? [build(op.args)] : [];
  if (!op.yields) return wrap(() => body(op))(...args);
  const items = wrap(async function* () {
    yield* op.yields.map(build);
    await body(op);
  })(...args);
  const taken = [];
  for await (const item of items) if (taken.push(item) === op.take) break;
}

async function callModel(api, request) {
  const options = { apiKey: "f3a9c2e17b4411aa", fetch: wakeline.wrapFetch() };
  let endpoint;
  if (api === "messages") {
    const { Anthropic } = await import("@anthropic-ai/sdk");
    endpoint = new Anthropic({ ...options, baseURL: url }).messages;
  } else {
    const { OpenAI } = await import("openai");
    const client = new OpenAI({ ...options, baseURL: `${url}/v1` });
    endpoint = api === "responses" ? client.responses : client.chat.completions;
  }
  const reply = await endpoint.create(request);
  if (request.stream) for await (const event of reply) void event;
}

function dispatch(op) {
  const options = camel(build(op.options ?? {}));
  if ("run" in op) return wakeline.run(op.run, options, () => body(op));
  if ("block" in op) return wakeline.step.run(op.block, options, () => body(op));
  if ("tool" in op) return callFunction((fn) => wakeline.tool(op.tool, options, fn), op);
  if ("step" in op) return callFunction((fn) => wakeline.step(op.step, options, fn), op);
  if ("event" in op) return wakeline.event(op.event, options);
  if ("annotate" in op) return wakeline.annotate(op.annotate);
  if ("configure" in op) return wakeline.configure(camel(op.configure));
  if ("get" in op) return new wakeline.Store().get(op.get);
  if ("call" in op) return callModel(op.call, op.request);
  if ("together" in op) return Promise.all(op.together.map(perform));
  console.error("unknown operation", op);
  process.exit(1);
}

async function perform(op) {
  try {
    await dispatch(op);
  } catch (error) {
    if (error instanceof wakeline.WakelineError)
      errors.push([error.name, error.code, error.message]);
    else if (!op.caught) throw error;
  }
}

await body({ do: JSON.parse(readFileSync(casePath, "utf8")).program });
console.log(JSON.stringify(errors));
