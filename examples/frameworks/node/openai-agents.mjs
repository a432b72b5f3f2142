// The OpenAI Agents SDK: one agent hands off to another, which has a tool.

import { Agent, run, setTracingDisabled, tool } from "@openai/agents";
import { z } from "zod";

setTracingDisabled(true);

const weather = tool({
  name: "weather",
  description: "The weather in a city",
  parameters: z.object({ city: z.string() }),
  execute: async ({ city }) => ({ city, sky: "snow" }),
});
const forecaster = new Agent({ name: "forecaster", model: "gpt-4o", tools: [weather] });
const triage = new Agent({ name: "triage", model: "gpt-4o", handoffs: [forecaster] });

console.log((await run(triage, "Weather in Oslo?")).finalOutput);
