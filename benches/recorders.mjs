// One sample: `recorders.mjs RECORDER WORKLOAD CALLS_FILE FOLDER` prints the CPU per call in µs.

import assert from "node:assert";
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";

import { processMicros, threadMicros } from "./clocks.mjs";

const RUN_LENGTH = 20;
const HEADERS = {
  authorization: "Bearer sk-bench-0123456789abcdefghij",
  accept: "application/json",
};
const [name, workload, callsFile, folder] = process.argv.slice(2);

/** A model call as an SDK makes it, but for writing the body, which is done beforehand. */
const asking = (fetch) => async () => {
  const init = { method: "POST", headers: HEADERS, body: bodies[next][0] };
  return (await fetch("https://api.openai.com/v1/chat/completions", init)).json();
};

/** What a model call costs with no recorder. */
function bare() {
  return { model: asking, run: (work) => work(), flush() {} };
}

/** With its default settings. */
async function wakeline() {
  const { configure, flush, run, tool, wrapFetch } = await import("wakeline");
  configure({ dir: folder });
  return {
    tool: (fn) => tool("tool", fn),
    model: (fetch) => asking(wrapFetch(fetch)),
    run: (work) => run("bench", work),
    flush: async () => assert(await flush(120)),
  };
}

/** Input and output as two JSON attributes, batched, and appended to a file as OTLP. */
async function opentelemetry() {
  const { context } = await import("@opentelemetry/api");
  const { AsyncLocalStorageContextManager } = await import("@opentelemetry/context-async-hooks");
  const { ProtobufTraceSerializer } = await import("@opentelemetry/otlp-transformer");
  const { BasicTracerProvider, BatchSpanProcessor } = await import("@opentelemetry/sdk-trace-base");
  const exporter = {
    export(spans, done) {
      const batch = ProtobufTraceSerializer.serializeRequest(spans);
      const length = new Uint8Array(Uint32Array.of(batch.length).buffer);
      appendFileSync(join(folder, "spans"), Buffer.concat([length, batch]));
      done({ code: 0 });
    },
    async shutdown() {},
  };
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  const processor = new BatchSpanProcessor(exporter, { maxQueueSize: 32_768 });
  const provider = new BasicTracerProvider({ spanProcessors: [processor] });
  const tracer = provider.getTracer("bench");
  const inSpan = (spanName, work) =>
    tracer.startActiveSpan(spanName, async (span) => {
      try {
        return await work(span);
      } finally {
        span.end();
      }
    });
  const traced = (fn) => (input) =>
    inSpan(workload, async (span) => {
      span.setAttribute("input", JSON.stringify(input));
      const output = await fn(input);
      span.setAttribute("output", JSON.stringify(output));
      return output;
    });
  return {
    tool: traced,
    model: (fetch) => traced(asking(fetch)),
    run: (work) => inSpan("bench", work),
    flush: () => provider.forceFlush(),
  };
}

const recorder = await { bare, wakeline, opentelemetry }[name]();
const calls = JSON.parse(readFileSync(callsFile, "utf8"));
let next = 0;
// Through a buffer, so that V8 has flattened each text before the clock starts.
const bodies = calls.map((pair) =>
  pair.map((body) => Buffer.from(JSON.stringify(body)).toString()),
);
const answer = async () =>
  new Response(bodies[next++][1], { headers: { "content-type": "application/json" } });
const call =
  workload === "tool" ? recorder.tool(async () => calls[next++][1]) : recorder.model(answer);

async function record(until) {
  while (next < until) {
    await recorder.run(async () => {
      for (let n = 0; n < RUN_LENGTH; n++) await call(calls[next][0]);
    });
  }
}

// The first run pays for starting up, and is not measured.
await record(RUN_LENGTH);
await recorder.flush();
// Collections would otherwise move the benchmark's own payloads, at the recorder's expense.
globalThis.gc();
const [threadStart, processStart] = [threadMicros(), processMicros()];
await record(calls.length);
const thread = threadMicros() - threadStart;
await recorder.flush();
const measured = calls.length - RUN_LENGTH;
console.log(
  JSON.stringify({
    thread: thread / measured,
    process: (processMicros() - processStart) / measured,
  }),
);
