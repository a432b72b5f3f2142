// The Vercel AI SDK's three ways to run a tool loop.

import { openai } from "@ai-sdk/openai";
import { generateText, stepCountIs, streamText, tool, ToolLoopAgent } from "ai";
import { z } from "zod";

const weather = tool({
  description: "The weather in a city",
  inputSchema: z.object({ city: z.string() }),
  execute: async ({ city }) => ({ city, sky: "snow" }),
});
const settings = { model: openai.chat("gpt-4o"), tools: { weather }, stopWhen: stepCountIs(5) };

console.log((await generateText({ ...settings, prompt: "Weather in Oslo?" })).text);

for await (const text of streamText({ ...settings, prompt: "Weather in Bergen?" }).textStream)
  console.log(text);

const agent = new ToolLoopAgent({ id: "forecaster", ...settings });
console.log((await agent.generate({ prompt: "Weather in Bodø?" })).text);
