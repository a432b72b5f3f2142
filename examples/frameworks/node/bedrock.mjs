// Bedrock's Converse, plain and streamed. The SDK reads the usual AWS_* variables.

import {
  BedrockRuntimeClient,
  ConverseCommand,
  ConverseStreamCommand,
} from "@aws-sdk/client-bedrock-runtime";

const client = new BedrockRuntimeClient();
const ask = (text) => ({
  modelId: "amazon.nova-lite-v1:0",
  messages: [{ role: "user", content: [{ text }] }],
});

const { output } = await client.send(new ConverseCommand(ask("Weather in Oslo?")));
console.log(output.message.content[0].text);

const { stream } = await client.send(new ConverseStreamCommand(ask("And Bergen?")));
for await (const { contentBlockDelta } of stream)
  if (contentBlockDelta) console.log(contentBlockDelta.delta.text);
