// Recording a run and replaying it: matching, misses, streams and the handle.

import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";

import OpenAI, { toFile } from "openai";
import {
  configure,
  event,
  run,
  RunLookupError,
  step,
  Store,
  tool,
  UsageError,
  wrapFetch,
} from "wakeline";
import { expect, mock, offline, record, RecordingError, replay } from "wakeline/testing";

import {
  ASK,
  ASK_CLAUDE,
  completion,
  delta,
  FINISH,
  json,
  messageEvents,
  provider,
  raw,
  stream,
} from "../../node/provider.mjs";
import { allRuns, assertHas, test } from "../../node/store.mjs";
import {
  agentOf,
  asking,
  assertMiss,
  forecaster,
  freshPath,
  recordedAgent,
  say,
  sayStreamed,
  sources,
  warnings,
} from "./agent.mjs";

const SNOW = 'It is {"sky":"snow"}';
const SECRET = `sk-proj-${"a1B2c3D4".repeat(6)}`;

/** A provider that repeats the last message. */
async function echo(t) {
  const server = await provider(t, (response) =>
    json(completion(JSON.parse(server.requests.at(-1).body).messages.at(-1).content))(response),
  );
  return server;
}

test("a replay reaches neither the provider nor the tool, and is a run like any other", async (t) => {
  const { agent, calls, server, path, original } = await recordedAgent(t);
  const again = await replay(pathToFileURL(path), () => agent());
  assert.deepEqual([server.requests, calls], [[], []]);
  assertHas(again, { result: SNOW, output: SNOW, status: "ok", served: 3, live: 0, unused: [] });
  assert.deepEqual(sources(again), ["llm replay", "tool replay", "llm replay"]);
  assert.deepEqual([again.saved.tokens, again.saved.costUsd > 0], [24, true]);
  const stored = await new Store().get(again.id);
  assert.deepEqual(again.toDict(), stored.toDict());
  for (const name in stored) assert.deepEqual(again[name], stored[name], name);
  expect(again).tools(["weather"]).noErrors();

  assertHas(await replay(original.id.slice(0, 10), () => agent()), { parent: original.id });
  assertHas(await replay("latest", () => agent()), { result: SNOW });
});

test("the program's own run adopts the block's, and the handle can be read meanwhile", async () => {
  const done = await record(freshPath(), (handle) => {
    run("support", { user: "u1" }, () => (event("seen"), "mine"));
    assert.equal(handle.steps.length, 1);
    event("later");
    return "the block's";
  });
  assertHas(done, { name: "support", user: "u1", output: "mine", result: "the block's" });
  assert.equal(done.steps.length, 2);
});

test("Y1: concurrent calls that arrive in another order get their own answers", async (t) => {
  const [client, path] = [(await echo(t)).openai(), freshPath()];
  let count = 0;
  const next = tool("next", async () => ++count);
  const all = (words) => Promise.all([...words.map((word) => say(client, word)), next(), next()]);
  await record(path, () => all(["a", "b", "c"]));
  assert.deepEqual((await replay(path, () => all(["c", "a", "b"]))).result, ["c", "a", "b", 1, 2]);
});

test("Y2: a changed prompt fails at once, though the SDK retries and the agent swallows it", async (t) => {
  const { server, path } = await recordedAgent(t);
  const { agent } = agentOf(server.openai({ maxRetries: 5 }));
  let seen;
  await assertMiss(
    replay(path, () => agent("Weather in Bergen").catch((error) => (seen = error))),
    /model call 1 is not in [^]*differs at messages\[0\]\.content[^]*- .*Oslo[^]*\+ .*Bergen/,
  );
  assert.match(seen.message, /^400 replay miss/);
  await assert.rejects(
    replay(path, () => agent("Bergen")),
    ({ code, cause }) => code === "replay_miss" && cause instanceof OpenAI.BadRequestError,
  );
  assert.deepEqual(server.requests, []);
  assertHas((await allRuns(t.dir)).at(-1), { status: "error" });
});

test("Y3: more calls than were recorded fail, and fewer are listed", async (t) => {
  const { agent, path } = await recordedAgent(t);
  await assertMiss(
    replay(path, () => agent().then(() => agent())),
    /used up/,
  );
  const warned = warnings(t);
  const { unused } = await replay(path, () => {});
  assert.deepEqual(unused, ["step 0 (llm gpt-4o)", "step 1 (tool weather)", "step 2 (llm gpt-4o)"]);
  assert.match(warned(), /unused answers.*tool weather/);
  await assertMiss(
    replay(path, { strict: true }, () => {}),
    /unused answers/,
  );
});

test("Y4: key order, spacing, 1.0, headers, the port and a multipart boundary do not matter", async (t) => {
  const [first, second] = [await provider(t, json(completion("Yes"))), await provider(t)];
  const path = freshPath();
  const post = async ({ url }, body, headers) =>
    (await wrapFetch()(`${url}/v1/chat/completions`, { method: "POST", body, headers })).json();
  const transcribe = async (server) =>
    server.openai().audio.transcriptions.create({
      model: "whisper-1",
      file: await toFile(Buffer.from("sound"), "a.wav"),
    });
  const body = JSON.stringify({ ...ASK, temperature: 1 });
  const { result } = await record(path, async () => [
    await post(first, body),
    await transcribe(first),
  ]);
  const respelt = `{ "temperature": 1.0, "messages": [{"content": "Hi", "role": "user"}], "model": "gpt-4o" }`;
  const again = await replay(path, async () => [
    await post(second, new Blob([respelt]).stream(), { "x-stainless-package-version": "9" }),
    await transcribe(second),
  ]);
  assert.deepEqual([again.result, second.requests], [result, []]);
});

test("Y5: the miss proposes an ignore rule, which may be a path or a pattern", async (t) => {
  const [client, path] = [(await echo(t)).openai(), freshPath()];
  await record(path, () => say(client, "Today is 2026-01-05"));
  const tomorrow = () => say(client, "Today is 2026-01-06");
  await assertMiss(replay(path, tomorrow), /ignore: /);
  for (const ignore of ["messages[0].content", [/\d{4}-\d\d-\d\d/g], /TODAY IS .*/i])
    assertHas(await replay(path, { ignore }, tomorrow), { result: "Today is 2026-01-05" });
});

test("Y6: blocks that overlap each have their own recording", async (t) => {
  const client = (await echo(t)).openai();
  const paths = Array.from({ length: 8 }, freshPath);
  const work = (at) => tool("own", async () => (await setTimeout(8 - at), at));
  await Promise.all(
    paths.map((path, at) => record(path, async () => say(client, `${await work(at)()}`))),
  );
  const runs = await Promise.all(
    paths.map((path) => replay(path, async () => say(client, `${await work(0)()}`))),
  );
  assert.deepEqual(
    runs.map(({ result }) => result),
    [..."01234567"],
  );
});

test("Y8: recording again changes little, and a failure leaves the recording alone", async (t) => {
  const { agent, path } = await recordedAgent(t);
  const before = readFileSync(path, "utf8");
  const broken = new Error("broken");
  await assert.rejects(
    record(path, () => agent("Bergen").then(() => Promise.reject(broken))),
    (error) => error === broken,
  );
  assert.equal(readFileSync(path, "utf8"), before);
  await record(path, () => agent());
  const withoutFigures = (text) => text.replace(/[\da-f]{32}|\d+/g, "0");
  assert.equal(withoutFigures(readFileSync(path, "utf8")), withoutFigures(before));
});

test("R2: a secret that is split across deltas is masked, and the stream replays", async (t) => {
  const parts = ["Use ", SECRET.slice(0, 12), SECRET.slice(12, 30), SECRET.slice(30), " now"];
  const client = (await provider(t, stream(...parts.map((part) => delta(part)), FINISH))).openai();
  const path = freshPath();
  await record(path, async () => void (await sayStreamed(client)));
  assert.ok(!readFileSync(path, "utf8").includes(SECRET.slice(12, 30)));
  const { result } = await replay(path, () => sayStreamed(client));
  assert.match(result, /^Use .+ now$/);
  assert.ok(!result.includes(SECRET.slice(12, 30)));
});

test("R5: masked values replay with a store that never saw them", async (t) => {
  const [server, path] = [await forecaster(t), freshPath()];
  const { agent } = agentOf(server.openai(), () => ({ api_key: SECRET }));
  await record(path, () => agent(`${SECRET} in Oslo`));
  assert.ok(!readFileSync(path, "utf8").includes(SECRET));
  configure({ dir: `${t.dir}-elsewhere` });
  for (const key of [SECRET, `sk-proj-${"z9Y8x7W6".repeat(6)}`])
    assertHas(await replay(path, () => agent(`${key} in Oslo`)), { served: 3, live: 0 });
});

test("streams replay as streams, at once or at the recorded pace", async (t) => {
  const [start, block, a, ...rest] = messageEvents(["a", "b"]);
  const server = await provider(
    t,
    stream(start, block, a, () => setTimeout(300), ...rest),
  );
  const path = freshPath();
  async function read() {
    const [times, reply] = [[], server.anthropic().messages.stream(ASK_CLAUDE)];
    reply.on("text", () => times.push(performance.now()));
    return { text: await reply.finalText(), gap: times[1] - times[0] };
  }
  await record(path, read);
  const [quick, paced] = [await replay(path, read), await replay(path, { pace: true }, read)];
  assert.deepEqual([quick.result.text, paced.result.text], ["ab", "ab"]);
  assert.ok(
    quick.result.gap < 200 && paced.result.gap > 200,
    JSON.stringify([quick.result, paced.result]),
  );

  const stopped = await replay(path, { pace: true }, async () => {
    const stop = new AbortController();
    const reply = server.anthropic().messages.stream(ASK_CLAUDE, { signal: stop.signal });
    await assert.rejects(reply.on("text", () => stop.abort()).done(), /aborted/);
  });
  assert.deepEqual([stopped.steps[0].status, stopped.steps[0].llm.text], ["cancelled", "a"]);
});

test("a replayed response has its URL, status and headers, and an abort still fails its reading", async (t) => {
  const headers = {
    "content-type": "application/json",
    "content-encoding": "gzip",
    "x-request-id": "r1",
  };
  const server = await provider(
    t,
    raw(gzipSync(JSON.stringify(completion("Yes"))), headers),
    raw("", {}, 204),
  );
  const path = freshPath();
  async function read() {
    const { data, response, request_id } = await server
      .openai()
      .chat.completions.create(ASK)
      .withResponse();
    const empty = await wrapFetch()(`${server.url}/ping`);
    return [data, response.url, response.statusText, request_id, empty.status, empty.body];
  }
  assert.deepEqual((await record(path, read)).result, (await replay(path, read)).result);

  warnings(t);
  await replay(path, async () => {
    const stop = new AbortController();
    const init = { method: "POST", body: JSON.stringify(ASK), signal: stop.signal };
    const response = await wrapFetch()(`${server.url}/v1/chat/completions`, init);
    stop.abort();
    await assert.rejects(response.text(), { name: "AbortError" });
    await assert.rejects(wrapFetch()(`${server.url}/ping`, { signal: stop.signal }), {
      name: "AbortError",
    });
  });
});

test("retries, lost connections and broken streams replay as they happened", async (t) => {
  const server = await provider(
    t,
    json({ error: { message: "slow down" } }, { "retry-after-ms": "1" }, 429),
    json(completion("Yes")),
    (response) => response.destroy(),
    stream(
      delta("a"),
      () => setTimeout(30),
      (response) => response.destroy(),
    ),
  );
  const path = freshPath();
  const failure = (promise) =>
    promise.catch((error) => `${error.constructor.name}: ${error.message}`);
  const work = async () => [
    await say(server.openai({ maxRetries: 1 })),
    await failure(say(server.openai(), "lost")),
    await failure(sayStreamed(server.openai())),
  ];
  const { result } = await record(path, work);
  assert.deepEqual(result, [
    "Yes",
    "APIConnectionError: Connection error.",
    "TypeError: terminated",
  ]);
  assertHas(await replay(path, work), { result, served: 4 });
});

test("steps run again unless they are marked, and an answered step's children are skipped", async () => {
  const [ran, path] = [[], freshPath()];
  const note = (name, result) => (ran.push(name), result);
  const draw = step("draw", { replay: true }, () => note("draw", Math.random()));
  const outer = tool("outer", () => note("outer", tool("inner", () => note("inner", 1))()));
  const work = () =>
    step.run("plan", async () => [
      note("plan", draw()),
      await step.run("now", { replay: true }, async () => note("now", new Date())),
      outer(),
    ]);
  const { result } = await record(path, work);
  ran.length = 0;
  assertHas(await replay(path, work), { result, unused: [] });
  assert.deepEqual(ran, ["plan"]);
});

test("a tool that nobody marked is warned of, and really runs", async (t) => {
  const [client, path] = [(await forecaster(t)).openai(), freshPath()];
  async function agent() {
    const { model, messages } = asking("Oslo");
    const { message } = (await client.chat.completions.create({ model, messages })).choices[0];
    messages.push(message, { role: "tool", tool_call_id: "call_1", content: "snow" });
    await client.chat.completions.create({ model, messages });
  }
  await record(path, agent);
  const warned = warnings(t);
  await replay(path, agent);
  assert.match(warned(), /inferred tools, which will really execute: weather/);
});

test("a call that outlives its replay does not go live", async (t) => {
  const { agent, server, path } = await recordedAgent(t);
  let late;
  await replay(path, async () => {
    await agent();
    late = setTimeout(20).then(() => agent());
  });
  await assert.rejects(late, /had ended/);
  assert.deepEqual(server.requests, []);
});

test("keys are lent while nothing can go live, and then taken back", async (t) => {
  const { path, server } = await recordedAgent(t);
  const work = () => agentOf(new OpenAI({ baseURL: `${server.url}/v1` })).agent();
  await Promise.all([replay(path, work), replay(path, () => setTimeout(30).then(work))]);
  assert.equal(process.env.OPENAI_API_KEY, undefined);
  warnings(t);
  await assert.rejects(replay(path, { live: "llm" }, work), /Missing credentials/);
});

test("offline blocks live model calls until it is lifted, and begins no run", async (t) => {
  const server = await echo(t);
  const client = server.openai();
  await assertMiss(
    offline(() => say(client).catch(() => {})),
    /live model calls are blocked/,
  );
  assert.deepEqual(server.requests, []);
  assertHas(await offline(() => offline(false, () => say(client))), { id: null, result: "Hi" });
  assertHas(await offline(() => mock({ llm: "Yes" }, () => say(client))), { result: "Yes" });
});

test("with recording disabled, blocks still work and nothing is stored", async (t) => {
  configure({ disabled: true });
  const { agent, calls, server, path } = await recordedAgent(t);
  assert.deepEqual(sources(await replay(path, () => agent())), [
    "llm replay",
    "tool replay",
    "llm replay",
  ]);
  assert.deepEqual([server.requests, calls, existsSync(t.dir)], [[], [], false]);
});

test("a missing or damaged recording and wrong arguments are refused before anything runs", async (t) => {
  const { path } = await recordedAgent(t);
  const never = () => assert.fail("it ran");
  await assert.rejects(
    replay(freshPath(), never),
    (error) => error instanceof RecordingError && error.code === "no_recording",
  );
  await assert.rejects(replay("abcdef12", never), RunLookupError);
  for (const options of [
    { form: 1 },
    { from: "tool:none" },
    { live: "all" },
    { set: { 1: 1n } },
    { edit: { 1: 2 } },
  ])
    await assert.rejects(replay(path, options, never), UsageError);
  await assert.rejects(replay(path), UsageError);
  const lines = readFileSync(path, "utf8").split("\n");
  writeFileSync(path, lines.with(2, "{ nonsense").join("\n"));
  await assert.rejects(replay(path, never), { code: "bad_recording", message: /run\.jsonl\D+3\b/ });
});
