// An agent that wakeline records. With a second argument it runs in a span, and prints its ids.

import { context } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { BasicTracerProvider } from "@opentelemetry/sdk-trace-base";
import OpenAI from "openai";
import { run, step, tool, wrapFetch } from "wakeline";

const { completions } = new OpenAI({ fetch: wrapFetch() }).chat;
const timetable = tool("timetable", async () => "R63 at 09:10");
const book = tool("book", () => Promise.reject(new RangeError("sold out")));

const agent = () =>
  run("support", { session: "s1", metadata: { plan: "gold" } }, async () => {
    const messages = [{ role: "user", content: process.argv[2] }];
    await completions.create({ model: "gpt-4o", messages, temperature: 0.5 });
    await step.run("plan", () => timetable({ to: "Tromsø" }));
    await book({ train: "R63" }).catch(() => {});
    const stream = await completions.create({ model: "gpt-4o", messages, stream: true });
    for await (const chunk of stream) void chunk;
  });

if (process.argv[3]) {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager());
  await new BasicTracerProvider().getTracer("app").startActiveSpan("request", async (span) => {
    await agent();
    console.log(span.spanContext().traceId, span.spanContext().spanId);
  });
} else {
  await agent();
}
