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
      intercept(Client.prototype, "callTool", ([call]) => ({
        kind: "tool",
        name: call.name,
        input: call.arguments ?? {},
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
