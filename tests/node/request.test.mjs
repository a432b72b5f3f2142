// A wrapped `fetch` sends what it was given, and records it.

import assert from "node:assert/strict";
import { Readable } from "node:stream";

import { run, wrapFetch } from "wakeline";

import { ASK, completion, json, latch, provider, raw } from "./provider.mjs";
import { allRuns, assertHas, onlyRun, onlyStep, test } from "./store.mjs";

const TEXT = JSON.stringify({ ...ASK, user: "你好" });
const bytes = (text) => new TextEncoder().encode(text);
const post = (body) => ({ method: "POST", body, duplex: "half", headers: { "x-team": "a" } });
const flowing = () =>
  ReadableStream.from(
    (async function* () {
      yield bytes(TEXT.slice(0, 9));
      await new Promise(setImmediate);
      await new Promise(setImmediate);
      yield bytes(TEXT.slice(9));
    })(),
  );

const ARGUMENTS = {
  "a string": (url) => [url, post(TEXT)],
  "a string to a URL object": (url) => [new URL(url), post(TEXT)],
  "a Buffer": (url) => [url, post(Buffer.from(TEXT))],
  "a view of part of a buffer": (url) => [url, post(new DataView(bytes(`..${TEXT}`).buffer, 2))],
  "an ArrayBuffer": (url) => [url, post(bytes(TEXT).buffer)],
  "a Blob": (url) => [url, post(new Blob([TEXT], { type: "application/json" }))],
  "a stream": (url) => [url, post(flowing())],
  "a Request": (url) => [new Request(url, post(TEXT))],
  "a Request with a stream": (url) => [new Request(url, post(flowing()))],
  "a Request whose body the options replace": (url) => [
    new Request(url, post("old")),
    { body: TEXT },
  ],
  "a Request given as the options": (url) => [url, new Request(url, post(TEXT))],
  "a string with headers from an iterator": (url) => [
    url,
    { ...post(TEXT), headers: new Map([["x-team", "a"]]).entries() },
  ],
};

for (const [name, make] of Object.entries(ARGUMENTS)) {
  test(`${name} is sent as unwrapped, and recorded`, async (t) => {
    const server = await provider(t, json(completion("Hello")));
    for (const send of [wrapFetch(), fetch])
      await (await send(...make(`${server.url}/v1/chat/completions`))).json();
    const [wrapped, { method, headers }] = server.requests;
    assertHas(wrapped, { method, headers, body: Buffer.from(TEXT) });
    const recorded = await onlyStep();
    assertHas(recorded, { kind: "llm", name: "gpt-4o", status: "ok", input: JSON.parse(TEXT) });
    assert.equal(recorded.http.requestHeaders["x-team"], "a");
  });
}

async function send(t, body) {
  const server = await provider(t, raw("ok"));
  await (await wrapFetch()(server.url, post(body))).text();
  return [server.requests[0], await onlyStep()];
}

test("URLSearchParams are sent and recorded", async (t) => {
  const [sent, { input }] = await send(t, new URLSearchParams({ q: "a b" }));
  assert.match(sent.headers["content-type"], /x-www-form-urlencoded/);
  assert.deepEqual([sent.body.toString(), input], ["q=a+b", "q=a+b"]);
});

test("a form with a file is sent and recorded", async (t) => {
  const form = new FormData();
  form.append("purpose", "batch");
  form.append("file", new Blob(["the content"], { type: "text/csv" }), "a.csv");
  const [sent, { input }] = await send(t, form);
  assert.match(sent.headers["content-type"], /^multipart\/form-data; boundary=/);
  for (const body of [sent.body.toString(), input])
    assert.match(body, /batch.*filename="a.csv".*text\/csv.*the content/s);
});

test("bytes that are no text are recorded as base64", async (t) => {
  assert.equal((await send(t, Uint8Array.of(255, 0, 254)))[1].input, "base64:/wD+");
});

test("an empty buffer is an empty body", async (t) => {
  assertHas((await send(t, new Uint8Array()))[1], { status: "ok", input: null });
});

test("a Node stream is sent whole", async (t) => {
  const [sent, { status }] = await send(t, Readable.from([bytes("one "), bytes("two")]));
  assert.deepEqual([sent.body.toString(), status], ["one two", "ok"]);
});

test("a streamed body is not read ahead of the fetch beneath", async (t) => {
  const { url } = await provider(t, raw("ok"));
  const body = new ReadableStream({ pull: assert.fail }, { highWaterMark: 0 });
  await assert.rejects(wrapFetch()(url, { method: "POST", body }), /duplex/);
  assert.equal(body.locked, false);
});

test("only as much of a large upload is read as can be kept", async () => {
  const [megabyte, stopped] = [new Uint8Array(1 << 20).fill(97), latch()];
  class Endless extends Blob {
    stream = () =>
      new ReadableStream({
        pull: (controller) => controller.enqueue(megabyte),
        cancel: stopped.open,
      });
  }
  await wrapFetch(() => stopped.then(() => new Response(null)))(
    "http://127.0.0.1/",
    post(new Endless([])),
  );
  assert.equal((await onlyRun()).complete, false);
});

test("arguments that change after the call are sent as they were", async (t) => {
  const server = await provider(t, raw("ok"));
  const [url, init] = [new URL("/first", server.url), post(new FormData())];
  init.body.set("turn", "first");
  const call = wrapFetch()(url, init);
  url.pathname = "/second";
  init.body.set("turn", "second");
  init.headers["x-team"] = "b";
  init.method = "PUT";
  await (await call).text();
  const [sent] = server.requests;
  assert.deepEqual([sent.method, sent.url, sent.headers["x-team"]], ["POST", "/first", "a"]);
  assert.match(sent.body.toString(), /first/);
});

test("the fetch beneath gets the very arguments, and its response comes back", async () => {
  const [url, init] = [new URL("http://127.0.0.1/"), { ...post(TEXT), agent: {} }];
  const response = new Response("ok");
  const inner = async (...given) => {
    assert.ok(given[0] === url && given[1] === init);
    return response;
  };
  assert.equal(await wrapFetch(inner)(url, init), response);
  await response.text();
});

test("a dispatcher and other options apply, whatever the body", async (t) => {
  const server = await provider(t, raw("moved", { location: "/new" }, 302));
  await (await fetch(server.url, { redirect: "manual" })).text();
  const usual = globalThis[Symbol.for("undici.globalDispatcher.1")];
  const dispatcher = { dispatch: t.mock.fn((...args) => usual.dispatch(...args)) };
  for (const body of [TEXT, new Blob([TEXT]), flowing()]) {
    const response = await wrapFetch()(server.url, {
      ...post(body),
      dispatcher,
      redirect: "manual",
    });
    assert.deepEqual([response.status, await response.text()], [302, "moved"]);
  }
  const call = server.openai({ fetchOptions: { dispatcher, redirect: "manual" } }).models.list();
  await assert.rejects(call, { status: 302 });
  assert.equal(dispatcher.dispatch.mock.callCount(), 4);
});

test("what the fetch beneath throws reaches the caller, and fails the step", async () => {
  const error = new TypeError("fetch failed", { cause: new Error("refused") });
  await assert.rejects(
    wrapFetch(() => Promise.reject(error))("http://127.0.0.1/"),
    (thrown) => thrown === error,
  );
  const recorded = await onlyStep();
  assertHas(recorded.error, { type: "TypeError", message: "fetch failed" });
  assert.match(recorded.error.stack, /Caused by Error: refused/);
});

test("wrong arguments fail as they do unwrapped", async (t) => {
  const { url } = await provider(t, raw("ok"));
  const used = new Request(url, post(TEXT));
  await used.text();
  const wrong = [
    [],
    [null],
    ["no address"],
    [used],
    [url, { body: "on a GET" }],
    [url, { headers: [1] }],
    [url, { headers: { a: Symbol() } }],
  ];
  const failure = (send, args) => send(...args).then(assert.fail, String);
  for (const args of wrong)
    assert.equal(await failure(wrapFetch(), args), await failure(fetch, args));
});

test("credentials in the headers and the address are masked", async (t) => {
  const server = await provider(t, raw("ok"));
  const headers = { authorization: "Bearer hunter2hunter2" };
  await (await wrapFetch()(`${server.url}/?api_key=swordfish123`, { headers })).text();
  assert.equal(server.requests[0].headers.authorization, headers.authorization);
  assert.doesNotMatch(JSON.stringify(await onlyRun()), /hunter2|swordfish/);
});

test("options describe the run of a call outside any run", async (t) => {
  const { url } = await provider(t, raw("ok"));
  const call = async (wrapped) =>
    (await wrapped(`${url}/ask`, { headers: { "x-id": "r2" } })).text();
  const fixed = wrapFetch({ name: "chat", tags: ["a"], requestId: "r1" });
  await call(fixed);
  await call(
    wrapFetch(fetch, {
      name: (request) => new URL(request.url).pathname,
      tags: (request) => [request.method],
      requestId: (request) => request.headers.get("x-id"),
    }),
  );
  await call(wrapFetch({ name: assert.fail, tags: ["kept"], requestId: () => null }));
  await run("own", () => call(fixed));
  assert.deepEqual(
    (await allRuns()).map(({ name, tags, requestId }) => [name, tags, requestId]),
    [
      ["chat", ["a"], "r1"],
      ["/ask", ["GET"], "r2"],
      [`GET ${new URL(url).host}/ask`, ["kept"], null],
      ["own", [], null],
    ],
  );
});
