// A tool loop on the OpenAI client, with the tools of an MCP server.

import { fileURLToPath } from "node:url";

import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import OpenAI from "openai";

const server = fileURLToPath(new URL("mcp-server.mjs", import.meta.url));
const mcp = new Client({ name: "forecaster", version: "1.0.0" });
await mcp.connect(new StdioClientTransport({ command: process.execPath, args: [server] }));
const tools = (await mcp.listTools()).tools.map(({ name, description, inputSchema }) => ({
  type: "function",
  function: { name, description, parameters: inputSchema },
}));

const openai = new OpenAI();
const messages = [{ role: "user", content: "Weather in Oslo and Atlantis?" }];
for (;;) {
  const reply = await openai.chat.completions.create({ model: "gpt-4o", messages, tools });
  const { message } = reply.choices[0];
  messages.push(message);
  if (!message.tool_calls?.length) break;
  for (const { id, function: call } of message.tool_calls) {
    const result = await mcp.callTool({ name: call.name, arguments: JSON.parse(call.arguments) });
    messages.push({ role: "tool", tool_call_id: id, content: result.content[0].text });
  }
}
console.log(messages.at(-1).content);
await mcp.close();
