"""One agent in each language, and a model that books a train with it."""

import json
import sys

import pytest

from provider import chat

PYTHON = """
import json, sys, wakeline
from openai import OpenAI

client = OpenAI()

@wakeline.tool
def book(train):
    print("booking", train)
    return {"seat": "4-17"}

with wakeline.run("support") as run:
    messages = [{"role": "user", "content": sys.argv[1]}]
    while True:
        said = client.chat.completions.create(model="gpt-4o", messages=messages).choices[0].message
        messages.append(said.model_dump())
        if not said.tool_calls:
            break
        for call in said.tool_calls:
            result = json.dumps(book(**json.loads(call.function.arguments)))
            messages.append({"role": "tool", "tool_call_id": call.id, "content": result})
    run.output = said.content
print(run.output)
"""
NODE = """
import OpenAI from "openai";
import { run, tool } from "wakeline";

const client = new OpenAI();
const book = tool("book", async ({ train }) => {
  console.log("booking", train);
  return { seat: "4-17" };
});
console.log(await run("support", async () => {
  const messages = [{ content: process.argv[2], role: "user" }];
  for (;;) {
    const { choices } = await client.chat.completions.create({ messages, model: "gpt-4o" });
    const said = choices[0].message;
    messages.push(said);
    if (!said.tool_calls) return said.content;
    for (const call of said.tool_calls) {
      const content = JSON.stringify(await book(JSON.parse(call.function.arguments)));
      messages.push({ role: "tool", tool_call_id: call.id, content });
    }
  }
}));
"""
COMMANDS = {"python": [sys.executable, "agent.py"], "node": ["node", "agent.mjs"]}


def model(request):
    last = request.json["messages"][-1]
    if last["role"] == "user":
        return chat(tools=[("book", {"train": "R63"})])
    return chat(f"Seat {json.loads(last['content'])['seat']}.")


@pytest.fixture
def agents(project, provider):
    """The command of each language's agent, which takes the user's request."""
    provider.handler = model
    project.env |= {
        "OPENAI_BASE_URL": f"{provider.url}/v1",
        "OPENAI_API_KEY": "none",
        "XDG_STATE_HOME": project.path / "state",
    }
    project.write("agent.py", PYTHON)
    project.write("agent.mjs", NODE)
    project.node("")
    return COMMANDS


@pytest.fixture
def agent(agents, project, provider):
    """The Node agent's command, once a run of it is stored. It starts faster than Python's."""
    project.cli("run", "--", *agents["node"], "Book it")
    provider.requests.clear()
    return agents["node"]
