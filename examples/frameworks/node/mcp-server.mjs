// The server that mcp-client.mjs starts.

import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { z } from "zod";

const server = new McpServer({ name: "weather", version: "1.0.0" });
server.registerTool(
  "weather",
  { description: "The weather in a city", inputSchema: { city: z.string() } },
  ({ city }) => {
    if (city === "Atlantis") throw new Error("no such city");
    return { content: [{ type: "text", text: `Snow in ${city}` }] };
  },
);
await server.connect(new StdioServerTransport());
