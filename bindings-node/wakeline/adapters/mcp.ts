/** The Model Context Protocol's client: each call of a server's tool. */

import { type Class, intercept, patch } from "./kit.js";

interface Client {
  callTool(call: {
    name: string;
    arguments?: unknown;
  }): Promise<{ isError?: boolean; content?: { text?: string }[] }>;
}

export const mcp = [
  patch<{ Client: Class<Client> }>(
    /\/@modelcontextprotocol\/sdk\/dist\/(esm|cjs)\/client\/index\.js$/,
    ["Client"],
    ({ Client }) => {
      intercept(Client.prototype, "callTool", (args) => ({
        kind: "tool",
        name: args[0].name,
        input: args[0].arguments ?? {},
        edit: (input) => (args[0] = { ...args[0], arguments: input }),
        shape,
        // A server tells of a tool's error in a result.
        rescue(error, output) {
          if (output) return output;
          throw error;
        },
        returned(result, step) {
          if (result.isError) {
            const message = (result.content ?? []).flatMap(({ text }) => text ?? []).join("\n");
            step.fail(
              Object.assign(new Error(message || "the tool reported an error"), { stack: "" }),
              result,
            );
          } else {
            step.end(result);
          }
        },
      }));
    },
  ),
];

/** A mock may give only what the tool says. */
function shape(value: unknown): unknown {
  if (Array.isArray((value as { content?: unknown } | undefined)?.content)) return value;
  const text = typeof value === "string" ? value : JSON.stringify(value ?? null);
  const isObject = typeof value === "object" && value !== null && !Array.isArray(value);
  return { content: [{ type: "text", text }], ...(isObject && { structuredContent: value }) };
}
