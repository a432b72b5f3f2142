// Streamed replies: as they arrive, and when they are stopped or break.

import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { setImmediate } from "node:timers/promises";

import { run, wrapFetch } from "wakeline";

import {
  ASK,
  ASK_CLAUDE,
  collect,
  data,
  delta,
  FINISH,
  forever,
  latch,
  messageEvents,
  provider,
  stream,
} from "./provider.mjs";
import { quietly, script } from "./script.mjs";
import { assertHas, onlyRun, onlyStep, test } from "./store.mjs";

const ask = (server, options) =>
  server.openai().chat.completions.create({ ...ASK, stream: true }, options);
const post = (server, init) =>
  wrapFetch()(`${server.url}/v1/chat/completions`, {
    method: "POST",
    body: JSON.stringify(ASK),
    ...init,
  });

async function assertEnded(status, text) {
  const recorded = await onlyStep();
  assert.deepEqual([recorded.status, recorded.llm.text], [status, text]);
  return recorded;
}

test("each chunk reaches the caller before the next is sent, with no clone", async (t) => {
  const clone = t.mock.method(Response.prototype, "clone");
  const seen = { a: latch(), b: latch() };
  const server = await provider(t, stream(delta("a"), seen.a, delta("b"), seen.b, FINISH));
  for await (const chunk of await ask(server)) seen[chunk.choices[0].delta.content]?.open();
  const { llm, output } = await assertEnded("ok", "ab");
  assertHas(llm, { stream: true, finishReason: "stop" });
  assert.equal(typeof llm.firstTokenMs, "number");
  assert.equal(output.choices[0].message.content, "ab");
  assert.equal(clone.mock.callCount(), 0);
});

for (const type of [undefined, "bytes"]) {
  test(`a stream of ${type ?? "any chunks"} is read no faster than its caller reads`, async () => {
    let pulls = 0;
    const pull = (controller) => controller.enqueue(Uint8Array.of(48 + pulls++));
    const source = new ReadableStream({ type, pull }, { highWaterMark: 0 });
    const response = await wrapFetch(async () => new Response(source))("http://127.0.0.1/");
    const reader = response.body.getReader();
    for (let reads = 0; reads < 3; reads++) {
      await setImmediate();
      assert.equal(pulls, reads);
      await reader.read();
    }
    await reader.cancel();
  });
}

test("a character split between chunks stays whole", async (t) => {
  const bytes = Buffer.from(delta("你好🙂") + FINISH);
  const [cut, first] = [bytes.indexOf("🙂") + 2, latch()];
  const server = await provider(t, stream(bytes.subarray(0, cut), first, bytes.subarray(cut)));
  for await (const chunk of (await post(server)).body) first.open(chunk);
  await assertEnded("ok", "你好🙂");
});

test("leaving the loop cancels the step and releases the connection", async (t) => {
  const server = await provider(t, stream(delta("Hel"), forever));
  await run("leave", async () => {
    for await (const chunk of await ask(server)) if (chunk) break;
  });
  await server.requests[0].closed;
  await assertEnded("cancelled", "Hel");
  assert.equal((await onlyRun()).status, "ok");
});

test("aborting Anthropic's stream helper cancels the step", async (t) => {
  const server = await provider(t, stream(...messageEvents(["Hel"]).slice(0, -3), forever));
  const reply = server.anthropic().messages.stream(ASK_CLAUDE);
  await assert.rejects(reply.on("text", () => reply.abort()).done(), /aborted/);
  await server.requests[0].closed;
  await assertEnded("cancelled", "Hel");
});

test("cancelling during a read cancels the step and releases the connection", async (t) => {
  const server = await provider(t, stream(delta("Hel"), forever));
  const reader = (await post(server)).body.getReader();
  await reader.read();
  const waiting = reader.read();
  await setImmediate();
  await reader.cancel();
  assert.equal((await waiting).done, true);
  await server.requests[0].closed;
  await assertEnded("cancelled", "Hel");
});

test("an abort between reads reaches the reader with its reason", async (t) => {
  const server = await provider(t, stream(delta("Hel"), forever));
  const [controller, reason] = [new AbortController(), new Error("the user left")];
  const reader = (await post(server, { signal: controller.signal })).body.getReader();
  await reader.read();
  controller.abort(reason);
  await assert.rejects(reader.closed, (error) => error === reason);
  await assert.rejects(reader.read(), (error) => error === reason);
  await server.requests[0].closed;
  await assertEnded("cancelled", "Hel");
});

test("an abort before the first read cancels the step", async (t) => {
  const server = await provider(t, stream(forever));
  const reply = await ask(server);
  reply.controller.abort();
  await server.requests[0].closed;
  await assertEnded("cancelled", "");
  assert.deepEqual(await collect(reply), []);
});

test("an abort before the response cancels the step", async (t) => {
  const controller = new AbortController();
  const server = await provider(t, () => controller.abort());
  await assert.rejects(ask(server, { signal: controller.signal }), /aborted/);
  await server.requests[0].closed;
  await assertEnded("cancelled", "");
});

test("a signal's timeout is an error, not a cancellation", async (t) => {
  const server = await provider(t, () => {});
  await assert.rejects(post(server, { signal: AbortSignal.timeout(10) }), { name: "TimeoutError" });
  assert.equal((await assertEnded("error", "")).error.type, "TimeoutError");
});

test("a stream that has ended leaves no listener on the signal", async () => {
  const { signal } = new AbortController();
  const inner = async () =>
    new Response(FINISH, { headers: { "content-type": "text/event-stream" } });
  await collect((await wrapFetch(inner)("http://127.0.0.1/", { signal })).body);
  assert.deepEqual(getEventListeners(signal, "abort"), []);
});

test("a response that is thrown away unread ends as cancelled", async (t) => {
  const source = `
    import { setImmediate } from "node:timers/promises";
    await wrapFetch(async () => new Response("unread"))("http://127.0.0.1/").then(() => {});
    while ((await new Store().get()).status === "running") await setImmediate(gc());`;
  quietly(await script(t, source, { flags: ["--expose-gc"] }));
  assert.equal((await onlyStep()).status, "cancelled");
});

test("an error event in OpenAI's stream fails the step, with the text so far", async (t) => {
  const server = await provider(
    t,
    stream(delta("Hel"), data({ error: { message: "Overloaded" } })),
  );
  await assert.rejects(collect(await ask(server)), /Overloaded/);
  assert.match((await assertEnded("error", "Hel")).error.message, /Overloaded/);
});

test("an error event in Anthropic's stream fails the step, with the text so far", async (t) => {
  const failure = data({
    type: "error",
    error: { type: "overloaded_error", message: "Overloaded" },
  });
  const server = await provider(t, stream(...messageEvents(["Hel"]).slice(0, -3), failure));
  await assert.rejects(server.anthropic().messages.stream(ASK_CLAUDE).done(), /Overloaded/);
  assert.match((await assertEnded("error", "Hel")).error.message, /Overloaded/);
});

test("a stream that ends before its last event fails the step", async (t) => {
  const server = await provider(t, stream(delta("Hel")));
  await collect(await ask(server));
  assert.equal((await assertEnded("error", "Hel")).error.type, "IncompleteStream");
});

test("a connection that breaks fails the step, with the text so far", async (t) => {
  const seen = latch();
  const server = await provider(
    t,
    stream(delta("Hel"), seen, (response) => response.destroy()),
  );
  await assert.rejects(async () => {
    for await (const chunk of await ask(server)) seen.open(chunk);
  }, /terminated/);
  await assertEnded("error", "Hel");
});
