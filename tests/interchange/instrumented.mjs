// An agent that knows only OpenTelemetry.

import { context, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-http";
import { BasicTracerProvider, BatchSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { OpenAIInstrumentation } from "@traceloop/instrumentation-openai";
import { setTimeout } from "node:timers/promises";
import OpenAI from "openai";

const provider = new BasicTracerProvider({
  spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
});
trace.setGlobalTracerProvider(provider);
context.setGlobalContextManager(new AsyncLocalStorageContextManager());
new OpenAIInstrumentation().manuallyInstrument(OpenAI);

const tracer = trace.getTracer("agent");
const messages = JSON.parse(process.env.MESSAGES);
const { completions } = new OpenAI().chat;
const attributes = { "gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": "timetable" };
await tracer.startActiveSpan("support", async (span) => {
  await completions.create({ model: "gpt-4o", messages: messages.slice(0, 2) });
  // This SDK's spans start on whole milliseconds.
  await tracer.startActiveSpan("execute_tool timetable", { attributes }, (tool) =>
    setTimeout(3).then(() => tool.end()),
  );
  const request = { model: "gpt-4o", messages: messages.slice(0, 4), stream: true };
  for await (const chunk of await completions.create(request)) void chunk;
  span.end();
});
await provider.shutdown();
