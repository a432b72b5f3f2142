// The providers' own SDKs behave the same through `wrapFetch`, and each call is recorded.

import assert from "node:assert/strict";

import OpenAI from "openai";
import { run, step, wrapFetch } from "wakeline";

import {
  ASK,
  ASK_CLAUDE,
  collect,
  completion,
  delta,
  FINISH,
  json,
  message,
  messageEvents,
  provider,
  stream,
} from "./provider.mjs";
import { assertHas, loneSteps, onlyRun, onlyStep, paths, test } from "./store.mjs";

const TEXT = '{"n":1}';
const FORMAT = { type: "json_schema", json_schema: { name: "n", schema: { type: "object" } } };
const ID = { "x-request-id": "r1", "request-id": "r1" };

const withResponse = async (promise) => {
  const { data, response, request_id } = await promise.withResponse();
  return [data, request_id, response instanceof Response, response.status, response.url];
};
const asResponse = async (promise) => {
  const response = await promise.asResponse();
  return [response.constructor, response.bodyUsed, await response.json(), response.bodyUsed];
};

const WAYS = {
  openai: [
    [
      json(completion(TEXT), ID),
      {
        create: (client) => client.chat.completions.create(ASK),
        withResponse: (client) => withResponse(client.chat.completions.create(ASK)),
        asResponse: (client) => asResponse(client.chat.completions.create(ASK)),
        parse: (client) => client.chat.completions.parse({ ...ASK, response_format: FORMAT }),
        withOptions: (client) =>
          client.withOptions({ timeout: 50_000 }).chat.completions.create(ASK),
      },
    ],
    [
      stream(delta('{"n"'), delta(":1}"), FINISH),
      {
        "create with stream": async (client) =>
          collect(await client.chat.completions.create({ ...ASK, stream: true })),
        "the stream helper": (client) => client.chat.completions.stream(ASK).finalChatCompletion(),
        "a stream's tee": async (client) =>
          Promise.all(
            (await client.chat.completions.create({ ...ASK, stream: true })).tee().map(collect),
          ),
      },
    ],
  ],
  anthropic: [
    [
      json(message(TEXT), ID),
      {
        create: (client) => client.messages.create(ASK_CLAUDE),
        withResponse: (client) => withResponse(client.messages.create(ASK_CLAUDE)),
        asResponse: (client) => asResponse(client.messages.create(ASK_CLAUDE)),
        withOptions: (client) =>
          client.withOptions({ timeout: 50_000 }).messages.create(ASK_CLAUDE),
      },
    ],
    [
      stream(...messageEvents(['{"n"', ":1}"])),
      {
        "create with stream": async (client) =>
          collect(await client.messages.create({ ...ASK_CLAUDE, stream: true })),
        "the stream helper": (client) => client.messages.stream(ASK_CLAUDE).finalMessage(),
      },
    ],
  ],
};

for (const [sdk, groups] of Object.entries(WAYS)) {
  for (const [reply, ways] of groups) {
    for (const [way, call] of Object.entries(ways)) {
      test(`${sdk}: ${way} sends and gives the same as unwrapped, and is recorded`, async (t) => {
        const server = await provider(t, reply);
        assert.deepEqual(await call(server[sdk]()), await call(server[sdk]({ fetch })));
        const [wrapped, plain] = server.requests;
        assertHas(wrapped, { url: plain.url, headers: plain.headers, body: plain.body });

        const recorded = await onlyStep();
        assertHas(recorded, { kind: "llm", status: "ok", input: JSON.parse(plain.body) });
        assert.equal(recorded.llm.text, TEXT);
        assertHas(recorded.llm.usage, { inputTokens: 10, outputTokens: 2 });
      });
    }
  }
}

test("the Responses API and embeddings are model calls", async (t) => {
  const content = [{ type: "output_text", text: "Hello", annotations: [] }];
  const output = [{ type: "message", role: "assistant", content }];
  const usage = { input_tokens: 3, output_tokens: 1 };
  const server = await provider(
    t,
    json({ id: "r", object: "response", status: "completed", model: "gpt-4o", output, usage }),
    json({ object: "list", data: [{ embedding: [0.5] }], usage: { prompt_tokens: 4 } }),
  );
  const client = server.openai();
  assert.equal(
    (await client.responses.create({ model: "gpt-4o", input: "Hi" })).output_text,
    "Hello",
  );
  await client.embeddings.create({
    model: "text-embedding-3-small",
    input: "Hi",
    encoding_format: "float",
  });
  const steps = await loneSteps();
  assert.deepEqual(
    steps.map(({ kind, llm }) => [kind, llm.usage.inputTokens]),
    [
      ["llm", 3],
      ["llm", 4],
    ],
  );
});

test("a refused call throws the SDK's own error, and is a failed model call", async (t) => {
  const server = await provider(t, json({ error: { message: "No such model" } }, {}, 404));
  await assert.rejects(server.openai().chat.completions.create(ASK), OpenAI.NotFoundError);
  const recorded = await onlyStep();
  assertHas(recorded, { kind: "llm", status: "error" });
  assert.match(recorded.error.message, /No such model/);
});

test("each attempt after a 429 is a step, and the run is ok", async (t) => {
  const busy = json({ error: { message: "Slow down" } }, { "retry-after-ms": "1" }, 429);
  const server = await provider(
    t,
    busy,
    busy,
    json(completion("Hello")),
    busy,
    json(message("Hi")),
  );
  await run("retry", async () => {
    await server.openai({ maxRetries: 2 }).chat.completions.create(ASK);
    await server.anthropic({ maxRetries: 2 }).messages.create(ASK_CLAUDE);
  });
  const { status, steps, usage } = await onlyRun();
  assert.equal(status, "ok");
  assert.deepEqual(
    steps.map(({ status, http }) => `${status} ${http.status}`),
    ["error 429", "error 429", "ok 200", "error 429", "ok 200"],
  );
  assert.equal(usage.inputTokens, 20);
});

test("the client's timeout still applies", async (t) => {
  const server = await provider(t, () => {});
  const call = server.openai({ timeout: 20 }).chat.completions.create(ASK);
  await assert.rejects(call, OpenAI.APIConnectionTimeoutError);
  assert.equal((await onlyStep()).status, "cancelled");
});

const BETWEEN = {
  nothing: (inner) => inner,
  "a layer that adds a header": (inner) => async (url, init) =>
    inner(url, { ...(await init), headers: [...init.headers, ["x-team", "a"]] }),
  "a layer that changes the address": (inner) => (url, init) => inner(`${url}?gateway=1`, init),
  "a layer that makes a Request": (inner) => (url, init) => inner(new Request(url, init)),
};
for (const [name, layer] of Object.entries(BETWEEN)) {
  test(`wrapping twice with ${name} between gives one step`, async (t) => {
    const server = await provider(t, json(completion("Hello")));
    const client = server.openai({ fetch: wrapFetch(layer(wrapFetch())) });
    await run("twice", () => client.chat.completions.create(ASK));
    const { steps, usage } = await onlyRun();
    assert.deepEqual(
      steps.map(({ status }) => status),
      ["ok"],
    );
    assert.equal(usage.inputTokens, 10);
  });
}

test("a step that returns the SDK's promise leaves every way of reading it open", async (t) => {
  const server = await provider(t, json(completion("Hello"), ID));
  const client = server.openai();
  const ask = step(
    "outer",
    step("inner", () => client.chat.completions.create(ASK)),
  );
  await run("ways", async () => {
    assert.deepEqual(await ask(), completion("Hello"));
    assert.deepEqual(await ask().catch(assert.fail), completion("Hello"));
    assert.deepEqual(await ask().finally(() => {}), completion("Hello"));
    assert.equal((await ask().withResponse()).request_id, "r1");
    assert.deepEqual(await (await ask().asResponse()).json(), completion("Hello"));
  });
  const recorded = await onlyRun();
  assert.deepEqual(
    paths(recorded),
    Array(5).fill(["outer", "outer/inner", "outer/inner/gpt-4o"]).flat(),
  );
  assert.deepEqual(
    recorded.steps.map(({ status }) => status),
    Array(15).fill("ok"),
  );
  const outputs = recorded.steps.filter(({ name }) => name === "outer").map(({ output }) => output);
  assert.deepEqual(outputs, [...Array(4).fill(completion("Hello")), null]);
});
