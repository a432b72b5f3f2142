/** The classes that LangChain's and LangGraph's tools return, for a replay to rebuild. */

import { register } from "../gate/classes.js";
import { patch, type Patch } from "./kit.js";

type Constructor = new (...args: unknown[]) => unknown;
interface Fields {
  kwargs: unknown;
  node: unknown;
  args: unknown;
}

function message(file: string, name: string): Patch {
  const path = new RegExp(`/@langchain/core/dist/messages/${file}\\.c?js$`);
  return patch<Record<string, Constructor>>(path, [name], ({ [name]: Class }) => {
    if (Class) register(Class, ({ kwargs }: Fields) => new Class(kwargs));
  });
}

export const langchainClasses = [
  message("ai", "AIMessage"),
  message("human", "HumanMessage"),
  message("system", "SystemMessage"),
  message("tool", "ToolMessage"),
  patch<{ Document: Constructor }>(
    /\/@langchain\/core\/dist\/documents\/document\.c?js$/,
    ["Document"],
    ({ Document }) => {
      register(Document, (fields: Fields) => new Document(fields));
    },
  ),
  patch<{ Command: Constructor; Send: Constructor }>(
    /\/@langchain\/langgraph\/dist\/constants\.c?js$/,
    ["Command", "Send"],
    ({ Command, Send }) => {
      register(Command, (fields: Fields) => new Command(fields));
      register(Send, ({ node, args }: Fields) => new Send(node, args));
    },
  ),
];
