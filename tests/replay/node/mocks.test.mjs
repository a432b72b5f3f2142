// Scripted models and tools.

import assert from "node:assert/strict";

import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { step, tool, UsageError } from "wakeline";
import { auto, mock, replay, sequence } from "wakeline/testing";

import { ASK, ASK_CLAUDE, collect, provider } from "../../node/provider.mjs";
import { assertHas, test } from "../../node/store.mjs";
import {
  agentOf,
  assertMiss,
  recordedAgent,
  say,
  sayStreamed,
  sources,
  warnings,
} from "./agent.mjs";

const CALL = {
  text: "Looking.",
  tool: "weather",
  args: { city: "Bodø" },
  usage: { inputTokens: 7, outputTokens: 3 },
};

/** A provider that no request may reach. */
async function unreached(t) {
  const server = await provider(t, (response) => response.writeHead(418).end());
  t.after(() => assert.deepEqual(server.requests, []));
  return server;
}

test("a reply is rendered for OpenAI's chat and Responses APIs, plain and streamed", async (t) => {
  const { chat, responses } = (await unreached(t)).openai();
  const run = await mock({ llm: CALL }, async () => {
    const streamed = chat.completions.stream({ ...ASK, stream_options: { include_usage: true } });
    for (const { choices, usage } of [
      await chat.completions.create(ASK),
      await streamed.finalChatCompletion(),
    ]) {
      const { content, tool_calls } = choices[0].message;
      assert.deepEqual(
        [
          content,
          tool_calls[0].function.name,
          JSON.parse(tool_calls[0].function.arguments),
          usage.total_tokens,
        ],
        ["Looking.", "weather", CALL.args, 10],
      );
    }
    const ask = { model: "gpt-4o", input: "Hi" };
    for (const { output } of [
      await responses.create(ask),
      await responses.stream(ask).finalResponse(),
    ])
      assert.deepEqual(
        [output[0].content[0].text, JSON.parse(output[1].arguments)],
        ["Looking.", CALL.args],
      );
  });
  assert.deepEqual([sources(run), run.usage.inputTokens], [Array(4).fill("llm mock"), 28]);
});

test("a reply is rendered for Anthropic, plain and streamed", async (t) => {
  const { messages } = (await unreached(t)).anthropic();
  await mock({ llm: CALL }, async () => {
    for (const reply of [
      await messages.create(ASK_CLAUDE),
      await messages.stream(ASK_CLAUDE).finalMessage(),
    ])
      assert.deepEqual(
        [
          reply.content[0].text,
          reply.content[1].input,
          reply.stop_reason,
          reply.usage.output_tokens,
        ],
        ["Looking.", CALL.args, "tool_use", 3],
      );
  });
});

test("a script is used up in order, and says when it is", async (t) => {
  const client = (await unreached(t)).openai();
  const { agent, calls } = agentOf(client);
  const run = await mock({ llm: [CALL, "Sun."], tools: { weather: { sky: "sun" } } }, () =>
    agent(),
  );
  assert.deepEqual([run.result, run.steps[1].output, calls], ["Sun.", { sky: "sun" }, []]);
  await assertMiss(
    mock({ llm: sequence(CALL) }, () => agent().catch(() => {})),
    /used up: it has 1/,
  );
  warnings(t);
  assertHas(await mock({ llm: ["a", "b"] }, () => say(client)), { unused: ["scripted reply 2"] });
});

test("a scripted error is the SDK's own", async (t) => {
  const server = await unreached(t);
  await mock({ llm: [{ error: 429 }, { error: { status: 401, message: "who?" } }] }, async () => {
    await assert.rejects(say(server.openai()), OpenAI.RateLimitError);
    await assert.rejects(
      server.anthropic().messages.create(ASK_CLAUDE),
      Anthropic.AuthenticationError,
    );
  });
});

test("replies are chosen by the prompt, by a function, or automatically", async (t) => {
  const client = (await unreached(t)).openai();
  const llm = [
    { when: "refund", text: "No." },
    { when: /^THANKS/i, text: "Welcome." },
    (messages) => `${messages.length}`,
  ];
  const chat = async () => [
    await say(client, "thanks"),
    await sayStreamed(client, "a refund"),
    await say(client),
  ];
  assertHas(await mock({ llm }, chat), { result: ["Welcome.", "No.", "1"] });

  const { agent, calls } = agentOf(client);
  const model = async (messages, tools) =>
    messages.length > 1 ? messages.at(-1).role : { tool: tools[0].name, args: { city: "Bodø" } };
  assertHas(await mock({ llm: model }, () => agent()), { result: "tool" });
  assertHas(await mock({ llm: auto() }, () => agent()), { result: "Done." });
  assert.deepEqual([calls[0], typeof calls[1], calls.length], ["Bodø", "string", 2]);
});

test("a model function's failure fails the block, unburied by retries", async (t) => {
  const client = (await unreached(t)).openai({ maxRetries: 3 });
  const broken = new Error("broken");
  const llm = t.mock.fn(() => Promise.reject(broken));
  await assert.rejects(
    mock({ llm }, () => say(client).catch(() => {})),
    (error) => error === broken,
  );
  assert.equal(llm.mock.callCount(), 1);
  await assert.rejects(
    mock({ llm: () => 5 }, () => say(client)),
    UsageError,
  );
  await assert.rejects(
    mock({ llm: [{ txt: "" }] }, () => {}),
    UsageError,
  );
  await assert.rejects(
    mock({ model: "" }, () => {}),
    UsageError,
  );
});

test("the SDK's timeout ends the wait for a model function", async (t) => {
  const client = (await unreached(t)).openai({ timeout: 20 });
  await assert.rejects(
    mock({ llm: () => new Promise(() => {}) }, () => say(client)),
    OpenAI.APIConnectionTimeoutError,
  );
});

test("a model with no HTTP is mocked too, and stays synchronous", async () => {
  const local = step("local", { kind: "llm" }, () => assert.fail("it ran"));
  const run = await mock({ llm: ["Yes", (messages) => messages[0].parts[0].content] }, () => [
    local(ASK.messages),
    local(ASK.messages),
  ]);
  assert.deepEqual(run.result, ["Yes", "Hi"]);
});

test("a tool is mocked by a value, a function, a sequence or an error", async () => {
  const never = () => assert.fail("it ran");
  const [when, broken] = [new Date(), new Error("broken")];
  const tools = {
    same: when,
    add: (a, b) => a + b,
    turns: sequence(1, broken, RangeError, async () => 4),
    "db_*": [1, 2],
  };
  await mock({ tools }, async () => {
    assert.equal(tool("same", never)(), when);
    assert.equal(tool("add", never)(1, 2), 3);
    const turns = tool("turns", async () => never());
    assert.equal(await turns().then((value) => value), 1);
    await assert.rejects(turns(), (error) => error === broken);
    await assert.rejects(turns(), RangeError);
    assert.equal(await turns(), 4);
    assert.deepEqual(
      [
        ...tool("db_rows", function* () {
          yield never();
        })(),
      ],
      [1, 2],
    );
    assert.deepEqual(
      await collect(
        tool("db_more", async function* () {
          yield never();
        })(),
      ),
      [1, 2],
    );
    assert.equal(tool("other", () => "ran")(), "ran");
  });
  await assertMiss(
    mock({ tools: { once: sequence() } }, tool("once", never).bind(null, 1)),
    /used up/,
  );
  await assertMiss(
    mock({ unmocked: "fail" }, () => tool("other", never)()),
    /tool other has no mock/,
  );
});

test("a mock inside a replay answers first, in the same run", async (t) => {
  const { agent, path } = await recordedAgent(t);
  const run = await replay(path, () =>
    mock({ tools: { weather: { sky: "snow" } } }, () => agent()),
  );
  assert.deepEqual(sources(run), ["llm replay", "tool mock", "llm replay"]);
  assert.equal(run.output, 'It is {"sky":"snow"}');
});
