// Clients that nobody wrapped, node:http, and child processes.

import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { connect } from "node:net";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { gzipSync } from "node:zlib";

import OpenAI from "openai";

import {
  ASK,
  completion,
  delta,
  FINISH,
  json,
  provider,
  raw,
  stream,
} from "../../node/provider.mjs";
import { quietly, script } from "../../node/script.mjs";
import { allRuns, assertHas, test } from "../../node/store.mjs";

const earlyFetch = globalThis.fetch;
const { fault, mock, record, replay } = await import("wakeline/testing");
const { agentOf, asking, assertMiss, forecaster, freshPath, say, sayStreamed, sources } =
  await import("./agent.mjs");

const contentOf = (body) => JSON.parse(body).choices[0].message.content;

for (const [name, fetch] of [
  ["the global fetch", undefined],
  ["a fetch that was taken before the import", earlyFetch],
]) {
  test(`a client with ${name} is caught inside a block, and not recorded outside`, async (t) => {
    assert.notEqual(globalThis.fetch, earlyFetch);
    const [server, path] = [await forecaster(t), freshPath()];
    const client = server.openai({ fetch });
    const { agent } = agentOf(client);
    const { result } = await record(path, () => agent());
    assertHas(await replay(path, () => agent()), { result, served: 3 });
    assertHas(await mock({ llm: "Yes" }, () => sayStreamed(client)), { result: "Yes" });
    await assertMiss(
      replay(path, () => agent("Bergen")),
      /model call 1/,
    );
    assert.equal(server.requests.length, 2);

    const edit = { "llm@1": { messages: { 0: { content: "In Tromsø" } } } };
    assert.deepEqual((await replay(path, { from: 0, edit }, () => agent())).steps[1].input, {
      city: "Tromsø",
    });
    const { length } = await allRuns(t.dir);
    await say(client);
    assert.equal((await allRuns(t.dir)).length, length);
  });

  test(`faults and aborts reach a client with ${name}`, async (t) => {
    const zipped = raw(gzipSync(JSON.stringify(completion("One two"))), {
      "content-type": "application/json",
      "content-encoding": "gzip",
    });
    const server = await provider(t, zipped, zipped, stream(delta("a"), delta("b"), FINISH));
    const [client, path] = [server.openai({ fetch }), freshPath()];
    await record(path, () => say(client));
    assertHas(await replay(path, () => say(client)), { result: "One two" });
    assert.match((await fault("llm", "truncate", () => say(client))).result, /^One ?$/);
    await assert.rejects(
      fault("llm", "disconnect", () => sayStreamed(client)),
      /terminated/,
    );
    await assert.rejects(
      fault("llm", "timeout", () => say(client)),
      OpenAI.APIConnectionTimeoutError,
    );
    await assert.rejects(
      fault("llm", "slow", { seconds: 30 }, () => say(client, "Hi", { timeout: 20 })),
      OpenAI.APIConnectionTimeoutError,
    );
  });
}

test("other requests pass through a block unchanged, and unrecorded", async (t) => {
  const server = await provider(t, raw("fine"));
  const body = "x".repeat(200_000);
  const run = await mock({ llm: "Yes" }, async () => {
    for (const send of [fetch, earlyFetch]) {
      assert.equal(await (await send(`${server.url}/a`)).text(), "fine");
      await (
        await send(`${server.url}/b`, {
          method: "PUT",
          body: new Blob([body]).stream(),
          duplex: "half",
        })
      ).text();
    }
    const request = http.request(`${server.url}/c`, { method: "PUT" });
    const [[response]] = await Promise.all([
      once(request, "response"),
      pipeline(Readable.from([body, body]), request),
    ]);
    assert.deepEqual([response.socket.remoteAddress, await text(response)], ["127.0.0.1", "fine"]);
  });
  assert.deepEqual(
    [run.steps, server.requests.map(({ body }) => body.length)],
    [[], [0, 2e5, 0, 2e5, 4e5]],
  );
});

/** A model call with `node:http`, written in parts. */
async function post(url, ask = ASK, options = {}, { request: make } = http) {
  const request = make(`${url}/v1/chat/completions`, { method: "POST", ...options });
  request.on("timeout", () => request.destroy(new Error("my timeout")));
  const body = JSON.stringify(ask);
  const answered = once(request, "response");
  await new Promise((resolve) => request.write(body.slice(0, 9), resolve));
  request.end(body.slice(9));
  const [response] = await answered;
  return text(response);
}

test("node:http and node:https are answered with no lookup and no connection", async (t) => {
  const [server, path] = [await provider(t, json(completion("Yes"))), freshPath()];
  const big = asking("x".repeat(100_000));
  await record(path, () => post(server.url, big));
  const lookup = t.mock.fn((_, __, done) => done(new Error("looked up")));
  const { port } = new URL(server.url);
  for (const [scheme, module] of Object.entries({ http, https })) {
    const run = await replay(path, () =>
      post(`${scheme}://localhost:${port}`, big, { lookup }, module),
    );
    assert.deepEqual(
      [contentOf(run.result), sources(run), run.steps[0].llm.text],
      ["Yes", ["llm replay"], "Yes"],
    );
  }
  const { result } = await mock({ llm: "Yes" }, () => post(server.url, { ...ASK, stream: true }));
  assert.match(result, /^data: [^]*\[DONE\]/);
  assert.deepEqual([lookup.mock.callCount(), server.requests.length], [0, 1]);
});

test("node:http gets its own errors, timeouts and aborts, and edits are sent", async (t) => {
  const [server, path] = [await provider(t, json(completion("One two"))), freshPath()];
  const slow = (options) =>
    fault("llm", "slow", { seconds: 30 }, () => post(server.url, ASK, options));
  await assert.rejects(
    fault("llm", "timeout", () => post(server.url)),
    { code: "ETIMEDOUT" },
  );
  await assert.rejects(slow({ timeout: 20 }), /my timeout/);
  await assert.rejects(slow({ signal: AbortSignal.timeout(20) }), { name: "AbortError" });
  await mock({ llm: "Yes" }, async () => {
    const request = http.request(`${server.url}/v1/chat/completions`, { method: "POST" });
    await assert.rejects(once(request.destroy(), "close"), { code: "ECONNRESET" });
  });
  assert.deepEqual(server.requests, []);

  await assert.rejects(
    fault("llm", "disconnect", () => post(server.url)),
    { code: "ECONNRESET" },
  );
  assert.match(
    contentOf((await fault("llm", "truncate", () => post(server.url))).result),
    /^One ?$/,
  );
  await record(path, () => post(server.url));
  const run = await replay(path, { live: "llm", edit: { llm: { model: "gpt-4o-mini" } } }, () =>
    post(server.url),
  );
  assert.deepEqual(
    [JSON.parse(server.requests.at(-1).body).model, sources(run)],
    ["gpt-4o-mini", ["llm live"]],
  );
});

test("a request that makes its own connection is a miss", async (t) => {
  const server = await provider(t, json(completion("Live")));
  const createConnection = () => connect(new URL(server.url).port, "127.0.0.1");
  await assertMiss(
    mock({ llm: "Yes" }, () => post(server.url, ASK, { createConnection })),
    /its own connection/,
  );
  assert.deepEqual(server.requests, []);
});

test("child processes are under the block's rules, whether or not they import wakeline", async (t) => {
  const server = await provider(t, json(completion("Live")));
  const files = {
    "plain.mjs": `
      const reply = await fetch("${server.url}/v1/chat/completions", { method: "POST", body: '${JSON.stringify(ASK)}' });
      console.log((await reply.json()).choices[0].message.content);`,
    "tool.cjs": `console.log(require("wakeline").tool("sky", () => "real")());`,
  };
  const source = `
    import { execFile, execFileSync } from "node:child_process";
    import { promisify } from "node:util";
    import { mock, record, replay } from "wakeline/testing";
    const both = async () =>
      (await promisify(execFile)(process.execPath, ["plain.mjs"])).stdout + execFileSync(process.execPath, ["tool.cjs"]);
    for (const run of [await mock({ llm: "Mocked", tools: { sky: "grey" } }, both), await record("run.jsonl", both), await replay("run.jsonl", both)])
      console.log(...run.result.trim().split("\\n"), ...run.steps.map(({ source }) => source));`;
  assert.equal(
    quietly(await script(t, source, { files })),
    "Mocked grey mock mock\nLive real live live\nLive real replay replay\n",
  );
  assert.equal(server.requests.length, 1);
});

test("WAKELINE_DISABLED turns off no mock, in CommonJS too, and warnings reach stderr", async (t) => {
  const files = {
    "test.cjs": `
      const { tool } = require("wakeline");
      require("wakeline/testing").mock({ llm: ["spare"], tools: { sky: "grey" } }, () => tool("sky", () => "real")())
        .then((run) => console.log(run.result, run.steps[0].source));`,
  };
  const { stdout, stderr } = await script(t, `await import("./test.cjs");`, {
    files,
    env: { WAKELINE_DISABLED: "1" },
  });
  assert.equal(stdout, "grey mock\n");
  assert.match(stderr, /WakelineWarning: unused answers/);
});
