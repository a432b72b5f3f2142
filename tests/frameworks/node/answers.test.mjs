// Frameworks and their providers' clients under replays, forks, mocks and faults.

import assert from "node:assert/strict";
import { join } from "node:path";

import { provider } from "../../node/provider.mjs";
import { test } from "../../node/store.mjs";
import { model } from "./model.mjs";
import { assertTree, EXAMPLES, node, recorded, replayed, withFrameworks } from "./program.mjs";

/** Static imports load a framework before the hooks are set, and `--import` sets them first. */
const ORDERS = { before: [], after: ["--import", "wakeline/testing"] };

/** Runs `source`, which makes its own assertions, with a provider that no request may reach. */
async function passes(t, source, flags = []) {
  const { url, requests } = await provider(t, (response) => response.writeHead(418).end());
  const imports = `
    import assert from "node:assert/strict";
    import { auto, fault, mock, record, replay, ReplayMiss } from "wakeline/testing";
    const url = "${url}";
    const sources = ({ steps }) => steps.filter(({ kind }) => kind === "tool").map(({ source }) => source);`;
  const folder = withFrameworks({ "main.mjs": imports + source });
  await node(t, folder, [...flags, "main.mjs"], { OPENAI_BASE_URL: `${url}/v1` });
  assert.deepEqual(requests, []);
}

/** Each defines `agent`, whose tool "weather" calls `forecast`. */
const AGENTS = {
  LangChain: `
    import { ChatOpenAI } from "@langchain/openai";
    import { createAgent, tool } from "langchain";
    const tools = [tool(forecast, { name: "weather", description: "", schema })];
    const made = createAgent({ model: new ChatOpenAI({ model: "gpt-4o" }), tools });
    const agent = async () => (await made.invoke({ messages: "Hi" })).messages.at(-1).content;`,
  "the Vercel AI SDK": `
    import { openai } from "@ai-sdk/openai";
    import { generateText, stepCountIs, streamText } from "ai";
    const tools = { weather: { inputSchema: schema, execute: forecast } };
    let turn = 0;
    const agent = async () =>
      (await [generateText, streamText][turn++ >> 1 & 1]({ model: openai.chat("gpt-4o"), tools, stopWhen: stepCountIs(2), prompt: "Hi" })).text;`,
  "the Agents SDK": `
    import { Agent, run, tool } from "@openai/agents";
    const tools = [tool({ name: "weather", description: "", parameters: schema, execute: forecast })];
    const agent = async () => (await run(new Agent({ name: "a", model: "gpt-4o", tools }), "Hi")).finalOutput;`,
};

for (const [name, agent] of Object.entries(AGENTS)) {
  for (const [order, flags] of Object.entries(ORDERS)) {
    test(`a tool of ${name}, loaded ${order} the hooks, is answered and does not run`, (t) =>
      passes(
        t,
        `
        import { z } from "zod";
        const schema = z.object({ city: z.string() });
        const calls = [];
        const forecast = async ({ city }) => (calls.push(city), { sky: "snow", on: new Date(0) });
        ${agent}
        const llm = (messages) => {
          const { response } = messages.at(-1).parts[0];
          return response ? { text: typeof response === "string" ? response : JSON.stringify(response) } : { tool: "weather", args: { city: "Oslo" } };
        };
        const { result } = await record("run.jsonl", () => mock({ llm }, agent));
        assert.match(result, /snow.*1970/);
        const again = await replay("run.jsonl", { strict: true }, agent);
        assert.deepEqual([again.result, sources(again)], [result, ["replay"]]);
        const mocked = await mock({ llm, tools: { weather: ({ city }) => ({ sun: city }) } }, agent);
        assert.deepEqual([mocked.result, sources(mocked)], ['{"sun":"Oslo"}', ["mock"]]);
        assert.match((await mock({ llm }, () => fault("tool", "error", agent))).result, /error/i);
        assert.deepEqual(calls, ["Oslo"]);
        await replay("run.jsonl", { live: "tool", edit: { tool: { city: "Bergen" } } }, agent);
        await mock({ llm: auto() }, agent);
        assert.deepEqual([calls[1], calls.length], ["Bergen", 3]);`,
        flags,
      ));
  }
}

test("LangChain's tools replay their messages, commands, documents, generators and pauses", (t) =>
  passes(
    t,
    `
    import { Document } from "@langchain/core/documents";
    import { ToolMessage } from "@langchain/core/messages";
    import { tool } from "@langchain/core/tools";
    import { Annotation, Command, interrupt, MemorySaver, START, StateGraph } from "@langchain/langgraph";
    import { z } from "zod";
    let runs = 0;
    const call = (name, fn) => tool((input) => (runs++, fn(input)), { name, schema: z.object({}) }).invoke({});
    const message = () => new ToolMessage({ content: "done", tool_call_id: "1" });
    async function work() {
      const graph = new StateGraph(Annotation.Root({ sure: Annotation() }))
        .addNode("ask", async () => ({ sure: await call("ask", () => interrupt("Sure?")) }))
        .addEdge(START, "ask")
        .compile({ checkpointer: new MemorySaver() });
      const thread = { configurable: { thread_id: "1" } };
      const command = await call("command", () => new Command({ goto: "next", update: { messages: [message()] } }));
      return [
        command instanceof Command && command.update.messages[0] instanceof ToolMessage && command.goto,
        await call("documents", () => [new Document({ pageContent: "text" })]),
        await call("slow", async function* () { yield "half"; return "whole"; }),
        (await graph.invoke({}, thread)).__interrupt__[0].value,
        await graph.invoke(new Command({ resume: "yes" }), thread),
      ];
    }
    const { result } = await record("run.jsonl", work);
    assert.deepEqual(result.slice(2), ["whole", "Sure?", { sure: "yes" }]);
    assert.deepEqual((await replay("run.jsonl", work)).result, result);
    assert.equal(runs, 5);`,
  ));

test("an MCP tool is mocked and made to fail in the protocol's shape", (t) =>
  passes(
    t,
    `
    import { Client } from "@modelcontextprotocol/sdk/client/index.js";
    import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
    const mcp = new Client({ name: "test", version: "1" });
    await mcp.connect(new StdioClientTransport({ command: process.execPath, args: [${JSON.stringify(join(EXAMPLES, "mcp-server.mjs"))}] }));
    const ask = async (city = "Oslo") => (await mcp.callTool({ name: "weather", arguments: { city } })).content[0].text;
    await record("run.jsonl", () => ask());
    assert.equal((await replay("run.jsonl", { from: 0, edit: { 0: { city: "Bodø" } } }, () => ask())).result, "Snow in Bodø");
    await mcp.close();
    assert.equal((await replay("run.jsonl", () => ask())).result, "Snow in Oslo");
    assert.equal((await mock({ tools: { weather: ({ city }) => ({ sun: city }) } }, () => ask())).result, '{"sun":"Oslo"}');
    assert.match((await replay("run.jsonl", () => fault("tool", "injection", () => ask()))).result, /ignore/i);
    await assert.rejects(fault("tool", "timeout", () => ask()), { name: "TimeoutError" });`,
  ));

test("Gemini's and Bedrock's clients and the undici package are mocked, plain and streamed", (t) =>
  passes(
    t,
    `
    import { BedrockRuntimeClient, ConverseCommand, ConverseStreamCommand, ThrottlingException } from "@aws-sdk/client-bedrock-runtime";
    import { ApiError, GoogleGenAI } from "@google/genai";
    import { NodeHttpHandler } from "@smithy/node-http-handler";
    import OpenAI from "openai";
    import * as undici from "undici";
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
    const llm = { text: "Let me look.", tool: "weather", args: { city: "Oslo" } };
    const all = async (stream, pick) => { let text = ""; for await (const item of stream) text += pick(item) ?? ""; return text; };

    const { models } = new GoogleGenAI({ apiKey: "test", httpOptions: { baseUrl: url } });
    const ask = { model: "gemini-2.5-flash", contents: "Hi" };
    await mock({ llm }, async () => {
      assert.deepEqual((await models.generateContent(ask)).functionCalls[0].args, llm.args);
      assert.equal(await all(await models.generateContentStream(ask), ({ candidates }) => candidates[0].content.parts[0].text), llm.text);
      await assert.rejects(fault("llm", "rate_limit", () => models.generateContent(ask)), (error) => error instanceof ApiError && error.status === 429);
    });

    const credentials = { accessKeyId: "test", secretAccessKey: "test" };
    const input = { modelId: "amazon.nova-lite-v1:0", messages: [{ role: "user", content: [{ text: "Hi" }] }] };
    for (const requestHandler of [undefined, new NodeHttpHandler()]) {
      const client = new BedrockRuntimeClient({ endpoint: url, region: "eu-north-1", credentials, maxAttempts: 1, requestHandler });
      const plain = (options) => client.send(new ConverseCommand(input), options);
      const streamed = async () => all((await client.send(new ConverseStreamCommand(input))).stream, (event) => event.contentBlockDelta?.delta.text);
      await mock({ llm }, async () => {
        assert.deepEqual((await plain()).output.message.content[1].toolUse.input, llm.args);
        assert.equal(await streamed(), llm.text);
        await assert.rejects(fault("llm", "rate_limit", () => plain()), ThrottlingException);
        await assert.rejects(fault("llm", "timeout", () => plain()), { name: "TimeoutError" });
        await assert.rejects(fault("llm", "disconnect", streamed), { code: "ECONNRESET" });
        const stop = new AbortController();
        setTimeout(() => stop.abort(), 100);
        await assert.rejects(fault("llm", "slow", { seconds: 30 }, () => plain({ abortSignal: stop.signal })), { name: "AbortError" });
      });
    }

    const chat = { model: "gpt-4o", messages: [] };
    await mock({ llm: "Yes" }, async () => {
      const client = new OpenAI({ fetch: undici.fetch, fetchOptions: { dispatcher: new undici.Agent() } });
      assert.equal((await client.chat.completions.create(chat)).choices[0].message.content, "Yes");
      const { body } = await undici.request(url + "/v1/chat/completions", { method: "POST", body: JSON.stringify(chat) });
      assert.equal((await body.json()).choices[0].message.content, "Yes");
    });`,
  ));

const GRAPH = `
  import { tool } from "@langchain/core/tools";
  import { Annotation, START, StateGraph } from "@langchain/langgraph";
  import { ChatOpenAI } from "@langchain/openai";
  import { z } from "zod";
  const model = new ChatOpenAI({ model: "gpt-4o" });
  const locate = tool(() => (console.log("located"), "Norway"), { name: "locate", schema: z.object({}) });
  const graph = new StateGraph(Annotation.Root({ city: Annotation(), country: Annotation(), plan: Annotation() }))
    .addNode("choose", async () => ({ city: (await model.invoke("Where to?")).text, country: await locate.invoke({}) }))
    .addNode("draft", async ({ city, country }) => ({ plan: (await model.invoke(\`A day in \${city}, \${country}?\`)).text }))
    .addEdge(START, "choose")
    .addEdge("choose", "draft")
    .compile({ name: "trip" });
  console.log((await graph.invoke({})).plan);`;

test("a LangGraph run forks at a node with edited state, and repeats nothing before it", async (t) => {
  const { env, requests } = await model(t, "Oslo", "Ski.", "Sail.", "Hike.");
  const folder = withFrameworks({ "main.mjs": GRAPH });
  const { id, printed } = await recorded(t, folder, ["node", "main.mjs"], env);
  assert.equal(printed, "located\nSki.\n");
  const fork = (...flags) =>
    replayed(t, folder, "main.mjs", env, id, ["--from", "step:draft", ...flags]);

  const edited = await fork("--edit", 'step:draft={"city":"Bergen"}');
  assert.deepEqual([edited.printed, edited.parent], ["Sail.\n", id]);
  assertTree(
    edited,
    `
    agent trip
      step choose
        llm gpt-4o replay
        tool locate replay
      step draft
        llm gpt-4o`,
  );
  const set = await fork("--set", 'step:choose={"city":"Kiruna","country":"Sweden"}');
  assert.equal(set.printed, "Hike.\n");
  assert.deepEqual(
    requests.slice(2).map(({ body }) => JSON.parse(body).messages[0].content),
    ["A day in Bergen, Norway?", "A day in Kiruna, Sweden?"],
  );
});

test("a message in a node's state is edited as it was recorded, and a graph cannot be set", (t) =>
  passes(
    t,
    `
    import { HumanMessage } from "@langchain/core/messages";
    import { MessagesAnnotation, START, StateGraph } from "@langchain/langgraph";
    let seen;
    const graph = new StateGraph(MessagesAnnotation)
      .addNode("read", ({ messages }) => ((seen = messages[0]), {}))
      .addEdge(START, "read")
      .compile({ name: "chat" });
    const work = () => graph.invoke({ messages: "Hi" });
    await record("run.jsonl", work);
    await replay("run.jsonl", { edit: { "step:read": { messages: { 0: { kwargs: { content: "Hei" } } } } } }, work);
    assert.deepEqual([seen instanceof HumanMessage, seen.content], [true, "Hei"]);
    await replay("run.jsonl", { edit: { "agent:chat": { messages: "Hallo" } } }, work);
    assert.equal(seen.content, "Hallo");
    await assert.rejects(replay("run.jsonl", { set: { "agent:chat": {} } }, work), ReplayMiss);`,
  ));
