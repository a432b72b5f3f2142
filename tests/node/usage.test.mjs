// Tokens and cost, and bodies that arrive compressed.

import assert from "node:assert/strict";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";

import {
  ASK,
  ASK_CLAUDE,
  collect,
  completion,
  delta,
  DONE,
  FINISH,
  json,
  messageEvents,
  provider,
  raw,
  stream,
} from "./provider.mjs";
import { assertHas, onlyRun, onlyStep, test } from "./store.mjs";

test("OpenAI's cached and reasoning tokens are within the totals", async (t) => {
  const usage = {
    prompt_tokens: 100,
    completion_tokens: 30,
    prompt_tokens_details: { cached_tokens: 60 },
    completion_tokens_details: { reasoning_tokens: 20 },
  };
  const server = await provider(t, json(completion("Hello", { usage })));
  await server.openai().chat.completions.create(ASK);
  const recorded = await onlyRun();
  const expected = {
    inputTokens: 100,
    outputTokens: 30,
    cacheReadTokens: 60,
    cacheWriteTokens: null,
    reasoningTokens: 20,
  };
  assert.deepEqual(recorded.usage, expected);
  assert.deepEqual(recorded.steps[0].llm.usage, expected);
  assert.ok(recorded.costUsd > 0);
});

test("Anthropic's input includes cache reads and writes", async (t) => {
  const usage = {
    input_tokens: 10,
    cache_read_input_tokens: 60,
    cache_creation_input_tokens: 30,
    output_tokens: 1,
  };
  const server = await provider(t, stream(...messageEvents(["Hello"], usage)));
  await server.anthropic().messages.stream(ASK_CLAUDE).done();
  assertHas((await onlyRun()).usage, {
    inputTokens: 100,
    outputTokens: 2,
    cacheReadTokens: 60,
    cacheWriteTokens: 30,
  });
});

test("usage that each chunk repeats is not summed", async (t) => {
  const upTo = (completion_tokens) => ({ usage: { prompt_tokens: 10, completion_tokens } });
  const server = await provider(
    t,
    stream(
      delta("a", upTo(1)),
      delta("b", upTo(2)),
      delta("c", { finish: "stop", ...upTo(3) }),
      DONE,
    ),
  );
  await collect(await server.openai().chat.completions.create({ ...ASK, stream: true }));
  assertHas((await onlyRun()).usage, { inputTokens: 10, outputTokens: 3 });
});

test("a reply without usage has null tokens and cost", async (t) => {
  const server = await provider(t, json(completion("Hello", { usage: undefined })));
  await server.openai().chat.completions.create(ASK);
  const recorded = await onlyRun();
  for (const { usage, costUsd } of [recorded, recorded.steps[0].llm])
    assert.deepEqual([...Object.values(usage), costUsd], Array(6).fill(null));
});

test("an unknown model has tokens and a null cost", async (t) => {
  const server = await provider(t, json(completion("Hello", { model: "homemade" })));
  await server.openai().chat.completions.create({ ...ASK, model: "homemade" });
  const { usage, costUsd, steps } = await onlyRun();
  assert.deepEqual([usage.inputTokens, costUsd, steps[0].llm.costUsd], [10, null, null]);
});

for (const [encoding, compress] of Object.entries({
  gzip: gzipSync,
  deflate: deflateSync,
  br: brotliCompressSync,
})) {
  const reply = (type, body) =>
    raw(compress(body), { "content-type": type, "content-encoding": encoding });

  test(`a ${encoding} body is recorded decoded, with headers that agree`, async (t) => {
    const server = await provider(
      t,
      reply("application/json", JSON.stringify(completion("Hello"))),
    );
    const { response } = await server.openai().chat.completions.create(ASK).withResponse();
    assert.equal(response.headers.get("content-encoding"), encoding);
    const { output, http } = await onlyStep();
    assert.deepEqual(output, completion("Hello"));
    assertHas(http.responseHeaders, { "content-encoding": undefined, "content-length": undefined });
  });

  test(`a ${encoding} stream is recorded decoded`, async (t) => {
    const server = await provider(t, reply("text/event-stream", delta("Hello") + FINISH));
    await server.openai().chat.completions.stream(ASK).done();
    const { status, llm } = await onlyStep();
    assert.deepEqual([status, llm.text], ["ok", "Hello"]);
  });
}
