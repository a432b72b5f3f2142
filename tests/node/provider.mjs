// A stand-in for a model provider on loopback. A test scripts its replies, one for each request.

import { once } from "node:events";
import { createServer } from "node:http";

import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { wrapFetch } from "wakeline";

export const ASK = { model: "gpt-4o", messages: [{ role: "user", content: "Hi" }] };
export const ASK_CLAUDE = { ...ASK, model: "claude-haiku-4-5", max_tokens: 100 };
export const USAGE = { prompt_tokens: 10, completion_tokens: 2, total_tokens: 12 };
export const DONE = "data: [DONE]\n\n";

/** Each reply is a function of Node's response. The last one also answers any further request. */
export async function provider(t, ...replies) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const chunks = [];
    request.on("data", (chunk) => chunks.push(chunk));
    await new Promise((resolve) => request.on("end", resolve));
    const { method, url, headers } = request;
    const closed = new Promise((resolve) => response.on("close", resolve));
    requests.push({ method, url, headers, body: Buffer.concat(chunks), closed });
    await replies[Math.min(requests.length, replies.length) - 1](response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const common = () => ({ apiKey: "test", maxRetries: 0, fetch: wrapFetch() });
  return {
    url,
    requests,
    openai: (options) => new OpenAI({ ...common(), baseURL: `${url}/v1`, ...options }),
    anthropic: (options) => new Anthropic({ ...common(), baseURL: url, ...options }),
  };
}

export function raw(body, headers = {}, status = 200) {
  return (response) => response.writeHead(status, headers).end(body);
}

export function json(body, headers = {}, status = 200) {
  return raw(JSON.stringify(body), { "content-type": "application/json", ...headers }, status);
}

/** Sends text and bytes in turn. It waits for a promise, and hands a function the response. */
export function stream(...parts) {
  return async (response) => {
    response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
    for (const part of parts) {
      if (part instanceof Promise) await part;
      else if (typeof part === "function") await part(response);
      else response.write(part);
    }
    response.end();
  };
}

export const forever = new Promise(() => {});

/** A promise that the test settles, with `open()`. */
export function latch() {
  let open;
  const promise = new Promise((resolve) => (open = resolve));
  return Object.assign(promise, { open });
}

export function completion(content, more = {}) {
  const choice = { index: 0, message: { role: "assistant", content }, finish_reason: "stop" };
  const head = { id: "c1", object: "chat.completion", created: 1, model: "gpt-4o" };
  return { ...head, choices: [choice], usage: USAGE, ...more };
}

export function data(event) {
  return `${event.type ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`;
}

export function delta(content, { finish = null, ...more } = {}) {
  const choice = { index: 0, delta: { role: "assistant", content }, finish_reason: finish };
  const head = { id: "c1", object: "chat.completion.chunk", created: 1, model: "gpt-4o" };
  return data({ ...head, choices: [choice], ...more });
}

export const FINISH = delta("", { finish: "stop", usage: USAGE }) + DONE;

export function message(text, usage = { input_tokens: 10, output_tokens: 2 }) {
  const head = { id: "m1", type: "message", role: "assistant", model: ASK_CLAUDE.model };
  return { ...head, content: [{ type: "text", text }], stop_reason: "end_turn", usage };
}

/** Anthropic's events for a reply of `texts`. The last three close it. */
export function messageEvents(texts, usage = { input_tokens: 10, output_tokens: 1 }) {
  const start = { ...message("", usage), content: [], stop_reason: null };
  return [
    { type: "message_start", message: start },
    { type: "content_block_start", index: 0, content_block: { type: "text", text: "" } },
    ...texts.map((text) => ({
      type: "content_block_delta",
      index: 0,
      delta: { type: "text_delta", text },
    })),
    { type: "content_block_stop", index: 0 },
    { type: "message_delta", delta: { stop_reason: "end_turn" }, usage: { output_tokens: 2 } },
    { type: "message_stop" },
  ].map(data);
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
