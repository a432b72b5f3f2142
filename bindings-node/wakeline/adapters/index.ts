/** Every adapter. One that is listed here is applied when the program loads its framework. */

import { aws } from "./aws.js";
import type { Patch } from "./kit.js";
import { langchain } from "./langchain.js";
import { langchainClasses } from "./langchain-classes.js";
import { langgraph } from "./langgraph.js";
import { langgraphStore } from "./langgraph-store.js";
import { mcp } from "./mcp.js";
import { openaiAgents } from "./openai-agents.js";
import { undici } from "./undici.js";
import { vercelAi } from "./vercel-ai.js";

export const patches: readonly Patch[] = [
  ...aws,
  ...langchain,
  ...langchainClasses,
  ...langgraph,
  ...langgraphStore,
  ...mcp,
  ...openaiAgents,
  ...undici,
  ...vercelAi,
];
