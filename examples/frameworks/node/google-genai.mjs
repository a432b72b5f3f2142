// Gemini, plain and streamed. The SDK reads GEMINI_API_KEY and GOOGLE_GEMINI_BASE_URL.

import { GoogleGenAI } from "@google/genai";

const { models } = new GoogleGenAI({});
const model = "gemini-2.5-flash";

console.log((await models.generateContent({ model, contents: "Weather in Oslo?" })).text);
for await (const { text } of await models.generateContentStream({ model, contents: "And Bergen?" }))
  console.log(text);
