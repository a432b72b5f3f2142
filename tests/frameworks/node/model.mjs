// A scripted model that speaks OpenAI's chat and Responses APIs, plain or streamed as it is asked.

import assert from "node:assert/strict";

import {
  completion,
  data,
  delta,
  DONE,
  json,
  provider,
  stream,
  USAGE,
} from "../../node/provider.mjs";

/** Each turn is a text, or tool calls as `[name, arguments]`. */
export async function model(t, ...turns) {
  const server = await provider(
    t,
    ...turns.map((turn, at) => (response) => {
      const { url, body } = server.requests[at];
      const text = typeof turn === "string" ? turn : null;
      const calls = (text === null ? turn : []).map(([name, input], n) => ({
        id: `call_${at}_${n}`,
        name,
        arguments: JSON.stringify(input),
      }));
      const reply = url.endsWith("/responses") ? responses : chat;
      return reply(`reply_${at}`, text, calls, JSON.parse(body).stream)(response);
    }),
  );
  return {
    requests: server.requests,
    env: { OPENAI_BASE_URL: `${server.url}/v1` },
    /** Asserts that each turn was asked for, recorded and counted, once. */
    assertCounted({ steps, usage }) {
      const { length } = turns;
      assert.deepEqual(
        [
          server.requests.length,
          steps.filter(({ kind }) => kind === "llm").length,
          usage.inputTokens,
          usage.outputTokens,
        ],
        [length, length, length * USAGE.prompt_tokens, length * USAGE.completion_tokens],
      );
    },
  };
}

function chat(id, content, calls, isStreamed) {
  const tool_calls = calls.map(({ id, ...call }, index) => ({
    index,
    id,
    type: "function",
    function: call,
  }));
  const message = { role: "assistant", content, ...(calls.length > 0 && { tool_calls }) };
  const finish = calls.length > 0 ? "tool_calls" : "stop";
  if (!isStreamed)
    return json(
      completion(content, { id, choices: [{ index: 0, message, finish_reason: finish }] }),
    );
  return stream(
    delta(content, { id, choices: [{ index: 0, delta: message }] }),
    delta(undefined, { id, finish, usage: USAGE }),
    DONE,
  );
}

function responses(id, text, calls, isStreamed) {
  const content = [{ type: "output_text", text, annotations: [] }];
  const items = calls.map((call) => ({ ...call, type: "function_call", call_id: call.id }));
  if (text !== null)
    items.push({ type: "message", id: `message_${id}`, role: "assistant", content });
  const response = {
    id,
    object: "response",
    model: "gpt-4o",
    status: "completed",
    output: items.map((item) => ({ ...item, status: "completed" })),
    usage: { input_tokens: USAGE.prompt_tokens, output_tokens: USAGE.completion_tokens },
  };
  return isStreamed ? stream(data({ type: "response.completed", response })) : json(response);
}

export const askWeather = (city) => [["weather", { city }]];
export const snowIn = (city) => [{ city }, { city, sky: "snow" }];
