// A tool-using agent on the OpenAI SDK, recorded by wakeline.

import OpenAI from "openai";
import { run, tool, wrapFetch } from "wakeline";

const client = new OpenAI({ fetch: wrapFetch() });

const tools = {
  timetable: tool("timetable", async () => [
    { train: "R61", leaves: "08:25", seats: 0 },
    { train: "R63", leaves: "12:03", seats: 14 },
  ]),
  book: tool("book", async ({ train }) => ({ train, seat: "4-17" })),
};

function offer(name, description, parameter) {
  const parameters = {
    type: "object",
    properties: { [parameter]: { type: "string" } },
    required: [parameter],
  };
  return { type: "function", function: { name, description, parameters } };
}

async function agent(request) {
  const messages = [
    { role: "system", content: "You book trains. Pick the first one with a free seat." },
    { role: "user", content: request },
  ];
  const offered = [
    offer("timetable", "The trains from Oslo to Bergen on a day of the week.", "day"),
    offer("book", "Book a seat on a train.", "train"),
  ];
  for (let turn = 0; turn < 8; turn++) {
    const reply = await client.chat.completions.create({
      model: "gpt-4o-mini",
      messages,
      tools: offered,
    });
    const { message } = reply.choices[0];
    if (!message.tool_calls?.length) return message.content;
    messages.push(message);
    for (const call of message.tool_calls) {
      const result = await tools[call.function.name](JSON.parse(call.function.arguments));
      messages.push({ role: "tool", tool_call_id: call.id, content: JSON.stringify(result) });
    }
  }
  throw new Error("the model did not finish in 8 turns");
}

const request = "Book me a train on Friday.";
console.log(await run("node-agent", { input: { request }, tags: ["demo"] }, () => agent(request)));
