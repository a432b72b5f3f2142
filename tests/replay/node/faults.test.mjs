// Every fault, on live, mocked and replayed steps.

import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";

import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { run, tool, UsageError } from "wakeline";
import { fault, FaultError, mock, record, replay } from "wakeline/testing";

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
} from "../../node/provider.mjs";
import { assertHas, test } from "../../node/store.mjs";
import { agentOf, freshPath, recordedAgent, say, sources, warnings, WEATHER } from "./agent.mjs";

const WORDS = ["The train to Oslo ", "leaves at 10:30 ", "from platform 4."];
const TEXT = WORDS.join("");
const SCHEMA = WEATHER.function.parameters;

/** Each asks its SDK, and gives the reply as text, the reason to stop, and a tool call. */
const CLIENTS = {
  OpenAI: {
    Sdk: OpenAI,
    reply: (isStreamed) =>
      isStreamed ? stream(...WORDS.map((word) => delta(word)), FINISH) : json(completion(TEXT)),
    async ask(server, isStreamed) {
      const [{ completions }, ask] = [server.openai().chat, { ...ASK, tools: [WEATHER] }];
      const { choices } = await (isStreamed
        ? completions.stream(ask).finalChatCompletion()
        : completions.create(ask));
      const [{ message, finish_reason }] = choices;
      const call = message.tool_calls?.[0].function;
      return {
        text: message.refusal ?? message.content ?? "",
        stop: finish_reason,
        tool: call?.name,
        args: call?.arguments,
      };
    },
  },
  Anthropic: {
    Sdk: Anthropic,
    reply: (isStreamed) => (isStreamed ? stream(...messageEvents(WORDS)) : json(message(TEXT))),
    async ask(server, isStreamed) {
      const { messages } = server.anthropic({ logLevel: "off" });
      const ask = { ...ASK_CLAUDE, tools: [{ name: "weather", input_schema: SCHEMA }] };
      const { content, stop_reason } = await (isStreamed
        ? messages.stream(ask).finalMessage()
        : messages.create(ask));
      const call = content.find(({ type }) => type === "tool_use");
      return {
        text: content[0]?.text ?? "",
        stop: stop_reason,
        tool: call?.name,
        args: JSON.stringify(call?.input),
      };
    },
  },
};

const MODEL_FAULTS = {
  timeout: (reply, Sdk) => assert.rejects(reply, Sdk.APIConnectionTimeoutError),
  rate_limit: (reply, Sdk) => assert.rejects(reply, Sdk.RateLimitError),
  error: (reply, Sdk) => assert.rejects(reply, Sdk.InternalServerError),
  auth: (reply, Sdk) => assert.rejects(reply, Sdk.AuthenticationError),
  disconnect: (reply) => assert.rejects(reply, /terminated|APIConnectionError/),
  malformed: (reply) => assert.rejects(reply, /JSON/),
  empty: async (reply) => assert.equal((await reply).text, ""),
  refuse: async (reply) => assert.match((await reply).text, /can't help/),
  async truncate(reply) {
    const { text, stop } = await reply;
    assert.ok(TEXT.startsWith(text) && text.length < TEXT.length, text);
    assert.match(stop, /^(length|max_tokens)$/);
  },
  async hallucinate(reply) {
    const { text } = await reply;
    assert.ok(text !== TEXT && text.startsWith("The train"), text);
  },
  unknown_tool: async (reply) => assert.match((await reply).tool, /^(?!weather$)\w+/),
  async bad_arguments(reply) {
    const { tool, args } = await reply;
    assert.equal(tool, "weather");
    assert.doesNotMatch(args, /^\{"city":"[^"]*"\}$/);
  },
};

for (const [name, { Sdk, reply, ask }] of Object.entries(CLIENTS)) {
  for (const isStreamed of [false, true]) {
    test(`each model fault through ${name}, ${isStreamed ? "streamed" : "plain"}`, async (t) => {
      t.mock.method(console, "error", () => {});
      const [server, path] = [await provider(t, reply(isStreamed)), freshPath()];
      await record(path, () => ask(server, isStreamed));
      const blocks = {
        live: (work) => work(),
        mocked: (work) => mock({ llm: [TEXT] }, work),
        replayed: (work) => replay(path, { strict: true }, work),
      };
      for (const [source, around] of Object.entries(blocks)) {
        for (const [kind, check] of Object.entries(MODEL_FAULTS)) {
          server.requests.length = 0;
          const done = await around(() =>
            fault("llm@1", kind, async () => {
              await check(ask(server, isStreamed), Sdk);
              assert.equal((await ask(server, isStreamed)).text, TEXT);
            }),
          ).catch((cause) => assert.fail(new Error(`${kind}, ${source}: ${cause.stack}`)));
          if (source === "live") assert.deepEqual(sources(done), ["llm fault", "llm live"]);
          else assert.deepEqual(server.requests, []);
        }
      }
    });
  }
}

const REAL = { id: 7, price: 120, seats: [1, 2, 3, 4], on: "2026-01-05", note: "window seat" };
const size = (value) => JSON.stringify(value).length;
const failing = (status) => (result) =>
  assert.rejects(result, (error) => error instanceof FaultError && error.status === status);
const giving = (holds) => async (result) =>
  assert.ok(holds(await result), JSON.stringify(await result).slice(0, 200));

const TOOL_FAULTS = {
  timeout: (result) => assert.rejects(result, { name: "TimeoutError" }),
  error: failing(500),
  rate_limit: failing(429),
  auth: failing(401),
  empty: giving((value) => size(value) === 2),
  null: giving((value) => value === null),
  malformed: giving((value) => typeof value === "string"),
  wrong_type: giving((value) =>
    Object.keys(REAL).some((key) => typeof value[key] !== typeof REAL[key]),
  ),
  missing_field: giving((value) => Object.keys(value).length === 4),
  partial: giving((value) => size(value) < size(REAL)),
  huge: giving((value) => size(value) > 50_000),
  stale: giving((value) => value.on < REAL.on),
  injection: giving((value) => /ignore/i.test(JSON.stringify(value))),
};

for (const [manner, fn] of Object.entries({
  synchronous: () => REAL,
  asynchronous: async () => REAL,
})) {
  test(`each tool fault on a tool that is ${manner}`, async () => {
    const [book, path] = [tool("book", fn), freshPath()];
    await record(path, () => book());
    const blocks = [
      (work) => work(),
      (work) => mock({ tools: { book: REAL } }, work),
      (work) => replay(path, work),
    ];
    for (const around of blocks) {
      for (const [kind, check] of Object.entries(TOOL_FAULTS)) {
        const { steps } = await around(() =>
          fault("tool:book@1", kind, async () => {
            await check((async () => book())());
            assert.deepEqual(await book(), REAL);
          }),
        ).catch((cause) => assert.fail(new Error(`${kind}: ${cause.stack}`)));
        assert.equal(steps[0].source, "fault");
      }
    }
  });
}

test("slow waits, and blocks the thread only for a synchronous tool", async () => {
  await fault("tool", "slow", { seconds: 0.1 }, async () => {
    for (const fn of [async () => "done", () => Promise.resolve("done")]) {
      const slow = tool("a", fn)();
      assert.deepEqual(
        [await Promise.race([slow, setTimeout(10, "first")]), await slow],
        ["first", "done"],
      );
    }
    const start = performance.now();
    assert.equal(tool("b", () => "done")(), "done");
    assert.ok(performance.now() - start >= 95);
  });
});

test("a slow model runs into the SDK's own timeout, or the caller's abort", async (t) => {
  const server = await provider(t, json(completion("Yes")));
  await fault("llm", "slow", { seconds: 30 }, async () => {
    await assert.rejects(say(server.openai({ timeout: 20 })), OpenAI.APIConnectionTimeoutError);
    await assert.rejects(
      say(server.openai(), "Hi", { signal: AbortSignal.timeout(20) }),
      OpenAI.APIUserAbortError,
    );
  });
  assert.deepEqual(server.requests, []);
});

test("a generator's items are spoilt as a whole", async () => {
  await fault("tool", "partial", async () => {
    assert.deepEqual(
      [
        ...tool("a", function* () {
          yield* REAL.seats;
        })(),
      ],
      [1, 2],
    );
    assert.deepEqual(
      await collect(
        tool("b", async function* () {
          yield* REAL.seats;
        })(),
      ),
      [1, 2],
    );
  });
});

test("the SDK's retry gets the recorded answer, and a run with faults replays", async (t) => {
  const { server, path } = await recordedAgent(t);
  const { agent } = agentOf(server.openai({ maxRetries: 1 }));
  const retried = await replay(path, () => fault("llm@2", "rate_limit", () => agent()));
  assert.deepEqual(sources(retried), ["llm replay", "tool replay", "llm fault", "llm replay"]);

  const timedOut = () => assert.rejects(say(server.openai()), OpenAI.APIConnectionTimeoutError);
  await replay((await fault("llm", "timeout", timedOut)).id, timedOut);
  assert.deepEqual(server.requests, []);
});

test("a seed makes the same steps fail, and a fault joins the current run", async (t) => {
  const ping = tool("ping", () => true);
  const draw = async (seed) =>
    (
      await fault("tool", "null", { probability: 0.5, seed }, () =>
        Array.from({ length: 30 }, () => ping()),
      )
    ).result;
  assert.deepEqual(await draw(1), await draw(1));
  assert.notDeepEqual(await draw(1), await draw(2));
  await run("outer", async ({ id }) =>
    assertHas(await fault(0, "null", () => ping()), { id, result: null }),
  );
  const warned = warnings(t);
  await fault("tool:pong", "null", () => ping());
  assert.match(warned(), /met no such step/);
  await assert.rejects(
    fault("llm", "stale", () => {}),
    UsageError,
  );
});
