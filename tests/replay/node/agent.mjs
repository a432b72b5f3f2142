// A small agent with one tool, the provider that it talks to, and a recording of it.

import assert from "node:assert/strict";
import { join } from "node:path";

import { tool } from "wakeline";
import { record, ReplayMiss } from "wakeline/testing";

import { ASK, collect, completion, json, provider } from "../../node/provider.mjs";
import { freshFolder } from "../../node/store.mjs";

export const freshPath = () => join(freshFolder(), "run.jsonl");
export const asking = (content) => ({ ...ASK, messages: [{ role: "user", content }] });
export const sources = ({ steps }) => steps.map(({ kind, source }) => `${kind} ${source}`);

export const WEATHER = {
  type: "function",
  function: {
    name: "weather",
    parameters: { type: "object", properties: { city: { type: "string" } }, required: ["city"] },
  },
};

export async function say(client, content = "Hi", options = undefined) {
  return (await client.chat.completions.create(asking(content), options)).choices[0].message
    .content;
}

export async function sayStreamed(client, content = "Hi") {
  const stream = await client.chat.completions.create({ ...asking(content), stream: true });
  return (await collect(stream)).map(({ choices }) => choices[0]?.delta.content ?? "").join("");
}

/** A provider that asks for the weather in the city that ends the prompt, and then repeats it. */
export async function forecaster(t) {
  const server = await provider(t, (response) => {
    const { role, content } = JSON.parse(server.requests.at(-1).body).messages.at(-1);
    if (role === "tool") return json(completion(`It is ${content}`))(response);
    const call = {
      name: "weather",
      arguments: JSON.stringify({ city: content.split(" ").at(-1) }),
    };
    const tool_calls = [{ id: "call_1", type: "function", function: call }];
    const message = { role: "assistant", content: null, tool_calls };
    json(completion(null, { choices: [{ index: 0, message, finish_reason: "tool_calls" }] }))(
      response,
    );
  });
  return server;
}

/** `calls` holds the cities for which the tool has really run. */
export function agentOf(client, forecast = () => ({ sky: "snow" })) {
  const calls = [];
  const weather = tool("weather", async ({ city }) => (calls.push(city), forecast(city)));
  async function agent(prompt = "Weather in Oslo") {
    const { model, messages } = asking(prompt);
    for (;;) {
      const reply = await client.chat.completions.create({ model, messages, tools: [WEATHER] });
      const { message } = reply.choices[0];
      if (!message.tool_calls?.length) return message.content;
      messages.push(message);
      for (const { id, function: call } of message.tool_calls) {
        const content = JSON.stringify(await weather(JSON.parse(call.arguments)));
        messages.push({ role: "tool", tool_call_id: id, content });
      }
    }
  }
  return { agent, calls };
}

/** The agent and its recording, with the provider's and the tool's logs emptied. */
export async function recordedAgent(t, forecast) {
  const [server, path] = [await forecaster(t), freshPath()];
  const { agent, calls } = agentOf(server.openai(), forecast);
  const original = await record(path, () => agent());
  server.requests.length = calls.length = 0;
  return { agent, calls, server, path, original };
}

export function assertMiss(promise, pattern) {
  return assert.rejects(promise, (error) => {
    assert.ok(error instanceof ReplayMiss, error);
    assert.match(error.message, pattern);
    return true;
  });
}

/** The warnings from now on, which are then not printed. */
export function warnings(t) {
  const emitted = t.mock.method(process, "emitWarning", () => {});
  return () => emitted.mock.calls.map(({ arguments: [message] }) => message).join("\n");
}
