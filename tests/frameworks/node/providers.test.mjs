// The SDKs of providers that do not speak OpenAI's API.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http2";
import { crc32 } from "node:zlib";

import { data, json, provider, stream } from "../../node/provider.mjs";
import { test } from "../../node/store.mjs";
import { assertReplays, assertTree, example } from "./program.mjs";

function assertReplies({ steps, usage, printed }) {
  assert.equal(printed, "Snow.\nRain.\n");
  assert.deepEqual(
    steps.map(({ llm }) => [llm.text, llm.stream]),
    [
      ["Snow.", false],
      ["Rain.", true],
    ],
  );
  assert.deepEqual([usage.inputTokens, usage.outputTokens], [20, 4]);
}

test("Gemini's calls are recorded, and replay offline", async (t) => {
  const reply = (text) => ({
    candidates: [{ content: { role: "model", parts: [{ text }] }, finishReason: "STOP" }],
    usageMetadata: { promptTokenCount: 10, candidatesTokenCount: 2 },
  });
  const { url, requests } = await provider(t, json(reply("Snow.")), stream(data(reply("Rain."))));
  const run = await example(t, "google-genai.mjs", {
    GEMINI_API_KEY: "test",
    GOOGLE_GEMINI_BASE_URL: url,
  });
  assertTree(
    run,
    `
    llm gemini-2.5-flash
    llm gemini-2.5-flash`,
  );
  assertReplies(run);
  await assertReplays(t, "google-genai.mjs", run, { GOOGLE_GEMINI_BASE_URL: url });
  assert.equal(requests.length, 2);
});

/** One message of AWS's binary event stream. */
function frame(type, event) {
  const word = (value) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");
  const checked = (...parts) => Buffer.concat([...parts, word(crc32(Buffer.concat(parts)))]);
  const header = (name, value) =>
    `${String.fromCharCode(name.length)}${name}\x07\0${String.fromCharCode(value.length)}${value}`;
  const headers = header(":event-type", type) + header(":message-type", "event");
  const content = Buffer.from(headers + JSON.stringify(event));
  return checked(checked(word(content.length + 16), word(headers.length)), content);
}

test("Bedrock's calls over HTTP/2 are recorded, and replay offline", async (t) => {
  const usage = { inputTokens: 10, outputTokens: 2, totalTokens: 12 };
  const message = { role: "assistant", content: [{ text: "Snow." }] };
  const server = createServer((request, response) => {
    request.resume();
    if (request.url.endsWith("/converse"))
      return json({ output: { message }, stopReason: "end_turn", usage })(response);
    response.writeHead(200, { "content-type": "application/vnd.amazon.eventstream" });
    response.write(frame("messageStart", { role: "assistant" }));
    response.write(frame("contentBlockDelta", { contentBlockIndex: 0, delta: { text: "Rain." } }));
    response.write(frame("messageStop", { stopReason: "end_turn" }));
    response.end(frame("metadata", { usage }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  const env = {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${server.address().port}`,
    AWS_REGION: "eu-north-1",
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
  };
  const keys = { AWS_ACCESS_KEY_ID: "test", AWS_SECRET_ACCESS_KEY: "test" };
  const run = await example(t, "bedrock.mjs", { ...env, ...keys });
  assertTree(
    run,
    `
    llm amazon.nova-lite-v1:0
    llm amazon.nova-lite-v1:0`,
  );
  assertReplies(run);
  server.on("connection", () => assert.fail("the replay connected"));
  await assertReplays(t, "bedrock.mjs", run, env);
});
