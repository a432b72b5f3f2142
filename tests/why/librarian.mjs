// The same loop as librarian.py, with its model calls recorded as HTTP.

import { appendFileSync, existsSync, readFileSync } from "node:fs";

import { run, tool } from "wakeline";

const renew = tool("renew", async ({ book }) => {
  const earlier = existsSync("effects")
    ? readFileSync("effects", "utf8").split(book).length - 1
    : 0;
  appendFileSync("effects", `${book}\n`);
  if (book === "Flaky" && earlier % 2 === 0) throw new Error("timed out");
  return book === "Held" ? "Error: on hold" : `renewed ${book}`;
});

const answer = await run("librarian", async () => {
  const messages = [{ role: "user", content: "Renew my books." }];
  for (;;) {
    const body = JSON.stringify({ messages, model: "small", max_tokens: 50 });
    const headers = { "content-type": "application/json" };
    const response = await fetch(process.env.MODEL_URL, { method: "POST", headers, body });
    const reply = (await response.json()).choices[0].message;
    if (reply.content) return reply.content;
    messages.push(reply);
    for (const { id, function: call } of reply.tool_calls) {
      const content = await renew(JSON.parse(call.arguments)).catch((it) => `Error: ${it.message}`);
      messages.push({ role: "tool", tool_call_id: id, content });
    }
  }
});
console.log(answer);
