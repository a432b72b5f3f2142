// A LangChain agent with one tool.

import { ChatOpenAI } from "@langchain/openai";
import { createAgent, tool } from "langchain";
import { z } from "zod";

const weather = tool(({ city }) => ({ city, sky: "snow" }), {
  name: "weather",
  description: "The weather in a city",
  schema: z.object({ city: z.string() }),
});

const model = new ChatOpenAI({ model: "gpt-4o" });
const agent = createAgent({ name: "forecaster", model, tools: [weather] });
const { messages } = await agent.invoke({ messages: "Weather in Oslo?" });
console.log(messages.at(-1).content);
