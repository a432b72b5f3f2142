// A response from a wrapped `fetch` is the same to its caller, however the body is read.

import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { inspect } from "node:util";

import { wrapFetch } from "wakeline";

import { collect, json, latch, provider, raw, stream } from "./provider.mjs";
import { assertHas, loneSteps, onlyStep, test } from "./store.mjs";

const BODY = { text: "你好", list: Array.from({ length: 30_000 }, (_, index) => index) };
const drain = async (body) => Buffer.concat(await collect(body)).toString();
const outcome = async (attempt) => {
  try {
    return await attempt();
  } catch (error) {
    return error.name;
  }
};

const READS = {
  text: (response) => response.text(),
  json: (response) => response.json(),
  arrayBuffer: (response) => response.arrayBuffer(),
  bytes: (response) => response.bytes(),
  async blob(response) {
    const blob = await response.blob();
    return [blob.type, await blob.text()];
  },
  iteration: (response) => drain(response.body),
  "a Node stream": (response) => drain(Readable.fromWeb(response.body)),
  pipeThrough: async (response) =>
    (await collect(response.body.pipeThrough(new TextDecoderStream()))).join(""),
  tee: (response) => Promise.all(response.body.tee().map(drain)),
  "a new Response of its body": (response) => new Response(response.body, response).json(),
  async "a BYOB reader"(response) {
    const [reader, chunks] = [response.body.getReader({ mode: "byob" }), []];
    for (;;) {
      const { done, value } = await reader.read(new Uint8Array(1000));
      if (done) return Buffer.concat(chunks).toString();
      chunks.push(value);
    }
  },
  async "one reader and then another"(response) {
    const reader = response.body.getReader();
    const { value } = await reader.read();
    reader.releaseLock();
    return Buffer.concat([value, ...(await collect(response.body))]).toString();
  },
  "its clone alone": (response) => response.clone().json(),
  "its clone and then itself": async (response) => [
    await response.clone().text(),
    await drain(response.body),
  ],
  "its clone and itself at once": (response) =>
    Promise.all([drain(response.clone().body), response.text()]),
  "text after a look at its body": async (response) => [
    response.body.locked,
    await response.text(),
    response.body.locked,
  ],
  "text twice": async (response) => [
    await response.text(),
    await outcome(() => response.text()),
    await outcome(() => response.clone()),
  ],
  "its body after text": async (response) => [
    await response.text(),
    response.body.locked,
    await outcome(() => new Response(response.body)),
  ],
  async "text while its body is locked"(response) {
    const reader = response.body.getReader();
    const refusals = [await outcome(() => response.text()), await outcome(() => response.clone())];
    reader.releaseLock();
    return [refusals, await response.text()];
  },
};

for (const [name, read] of Object.entries(READS)) {
  test(`reading by ${name} gives the same as unwrapped, and records the body once`, async (t) => {
    const { url } = await provider(t, json(BODY));
    const [wrapped, plain] = [await wrapFetch()(url), await fetch(url)];
    assert.deepEqual(await read(wrapped), await read(plain));
    assert.equal(wrapped.bodyUsed, plain.bodyUsed);
    assertHas(await onlyStep(), { kind: "http", status: "ok", output: BODY });
  });
}

test("a form is read as unwrapped", async (t) => {
  const { url } = await provider(
    t,
    raw("a=1", { "content-type": "application/x-www-form-urlencoded" }),
  );
  assert.deepEqual([...(await (await wrapFetch()(url)).formData())], [["a", "1"]]);
  assert.equal((await onlyStep()).output, "a=1");
});

test("a peek at a clone does not end the record", async (t) => {
  const peeked = latch();
  const { url } = await provider(t, stream("one ", peeked, "two"));
  const response = await wrapFetch()(url);
  const reader = response.clone().body.getReader();
  await reader.read();
  peeked.open();
  const [, text] = await Promise.all([reader.cancel(), response.text()]);
  assert.equal(text, "one two");
  assertHas(await onlyStep(), { status: "ok", output: "one two" });
});

test("the address, status, headers and type survive a redirect", async (t) => {
  const moved = raw("", { location: "/new" }, 307);
  const created = raw("made", { "set-cookie": ["a=1", "b=2"], date: "today" }, 201);
  const server = await provider(t, moved, created, moved, created);
  const face = (response) => {
    const { url, status, statusText, ok, redirected, type, headers, constructor } = response;
    return [
      url,
      status,
      statusText,
      ok,
      redirected,
      type,
      [...headers],
      constructor,
      Object.keys(response),
    ];
  };
  const response = await wrapFetch()(server.url);
  assert.deepEqual(face(response), face(await fetch(server.url)));
  assert.deepEqual(face(response.clone()), face(response));
  assert.equal(response.url, `${server.url}/new`);
  assert.equal(response.body, response.body);
  assert.match(inspect(response), /^Response \{/);
  assert.throws(() => response.headers.set("a", "b"), TypeError);
  assert.equal(await response.text(), "made");
  assertHas((await onlyStep()).http, { method: "GET", status: 201 });
});

test("a response with no body ends at once, and a failing status is an error", async (t) => {
  const { url } = await provider(t, raw("", {}, 204), raw("ignored"), raw("broken", {}, 500));
  assert.equal((await wrapFetch()(url)).body, null);
  assert.equal((await wrapFetch()(url, { method: "HEAD" })).body, null);
  await assert.rejects((await wrapFetch()(url)).json(), SyntaxError);
  const steps = await loneSteps();
  assert.deepEqual(
    steps.map(({ status, output }) => [status, output]),
    [
      ["ok", null],
      ["ok", null],
      ["error", "broken"],
    ],
  );
});

test("a test's stand-in for a response comes back untouched", async () => {
  class Fake {
    status = 200;
    headers = new Headers();
    body = "{}";
    json = async () => "own";
    async text() {
      return "inherited";
    }
  }
  for (const fake of [new Fake(), { ok: true }, undefined])
    assert.equal(await wrapFetch(async () => fake)("http://127.0.0.1/"), fake);
  const fake = await wrapFetch(async () => new Fake())("http://127.0.0.1/");
  assert.deepEqual([await fake.json(), await fake.text()], ["own", "inherited"]);
  assert.deepEqual(
    (await loneSteps()).map(({ status }) => status),
    Array(4).fill("ok"),
  );
});

test("a subclass of Response keeps its own methods", async () => {
  class Unwrapping extends Response {
    async json() {
      return JSON.parse(await this.text()).data;
    }
  }
  const response = await wrapFetch(async () => new Unwrapping('{"data":1}'))("http://127.0.0.1/");
  assert.ok(response instanceof Unwrapping);
  assert.equal(await response.json(), 1);
  assert.deepEqual((await onlyStep()).output, { data: 1 });
});
