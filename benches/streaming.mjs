// `streaming.mjs` prints the CPU on the agent's thread per streamed chunk in µs, bare and wrapped.

import assert from "node:assert";

import { flush, Store, wrapFetch } from "wakeline";

import { threadMicros } from "./clocks.mjs";

const [CHUNKS, ROUNDS] = [2000, 31];
const delta = { model: "gpt-4o", choices: [{ index: 0, delta: { content: " word" } }] };
const events = [...Array(CHUNKS - 1).fill(JSON.stringify(delta)), "[DONE]"];

/** A stream of bytes, as the real `fetch` gives. */
async function answer() {
  const chunks = events.map((data) => new TextEncoder().encode(`data: ${data}\n\n`)).values();
  const pull = (controller) => {
    const { done, value } = chunks.next();
    return done ? controller.close() : controller.enqueue(value);
  };
  const headers = { "content-type": "text/event-stream" };
  return new Response(new ReadableStream({ type: "bytes", pull }), { headers });
}

async function perChunk(fetch) {
  const init = { method: "POST", body: '{"model":"gpt-4o","messages":[],"stream":true}' };
  const response = await fetch("https://api.openai.com/v1/chat/completions", init);
  let [began, count] = [threadMicros(), 0];
  for await (const chunk of response.body) count += Math.sign(chunk.length);
  const took = threadMicros() - began;
  assert.equal(count, CHUNKS);
  assert(await flush(60));
  return took / CHUNKS;
}

const [fetches, times] = [
  [answer, wrapFetch(answer)],
  [[], []],
];
for (let round = 0; round < ROUNDS; round++)
  for (const [n, fetch] of fetches.entries()) times[n].push(await perChunk(fetch));
assert.equal((await new Store().get("latest")).steps[0].llm.text, " word".repeat(CHUNKS - 1));
console.log(JSON.stringify(times.map((all) => all.sort((a, b) => a - b)[ROUNDS >> 1])));
