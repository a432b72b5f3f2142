"""A stand-in that plays the agent's model, the judge and the user, and agents that call it."""

import json

import pytest

from provider import chat

AGENT_PY = """
    import json, os, sys
    import httpx, wakeline

    said = []

    @wakeline.tool
    def book(train):
        open("booked", "w").close()
        return "really booked"

    def reply(message):
        said.append(message)
        print("noise", end="")
        messages = [{"role": "system", "content": "Be kind."}, {"role": "user", "content": message}]
        url = os.environ["MODEL_URL"] + "/v1/chat/completions"
        answer = httpx.post(url, json={"model": "agent", "messages": messages}).raise_for_status()
        text = answer.json()["choices"][0]["message"]["content"]
        return f"{len(said)} {text} {book('R63') if 'ook' in message else ''}".strip()

    if __name__ == "__main__":
        said = json.load(open(os.environ["WAKELINE_TURN"]))["messages"][:-1:2]
        sys.stdout, out = sys.stderr, sys.stdout
        print(reply(input()), file=out)
"""

AGENT_JS = """
    import { writeFileSync } from "node:fs";
    import { tool } from "wakeline";

    const book = tool("book", () => (writeFileSync("booked", ""), "really booked"));
    let turns = 0;

    export async function reply(message) {
      process.stdout.write("noise");
      const messages = [{ role: "user", content: message }];
      const body = JSON.stringify({ model: "agent", messages });
      const url = `${process.env.MODEL_URL}/v1/chat/completions`;
      const { choices } = await (await fetch(url, { method: "POST", body })).json();
      const seat = message.includes("ook") ? await book({ train: "R63" }) : "";
      return `${++turns} ${choices[0].message.content} ${seat}`.trim();
    }
"""


def answer(request):
    """By the model that is asked for. The judge scores a reply 2 if it holds "curt", else 5."""
    body = request.json
    model, last = body["model"], body["messages"][-1]
    if model == "judge":
        evidence = json.loads(last["content"])
        if "expected" in evidence:
            return chat(json.dumps({"reason": "alike", "holds": True}))
        is_curt = "curt" in evidence["turns"][-1]["reply"]
        score, label = (2, "missing_information") if is_curt else (5, "none")
        return chat(json.dumps({"reason": f"worth {score}", "score": score, "label": label}))
    if model == "user":
        spoken = len(json.loads(last["content"])["conversation"]) // 2
        message = ["Trains to Oslo?", "Book it", ""][spoken]
        return chat(json.dumps({"message": message, "done": not message}), usage=(900, 90))
    if last["role"] == "tool":
        return chat(f"Tool said {last['content']}")
    if body.get("tools") and "ook" in last["content"]:
        return chat(tools=[("book", {"train": "R63"})])
    return chat("curt" if model == "terse" else f"re: {last['content']}")


@pytest.fixture
def models(provider):
    provider.handler = answer
    return provider


@pytest.fixture
def shop(project, models):
    """A project with an agent in each language. `test` runs the command, and gives its results."""
    project.write("agent.py", AGENT_PY)
    project.write("agent.mjs", AGENT_JS)
    project._link_node_modules()
    project.env |= {"MODEL_URL": models.url, "WAKELINE_JUDGE": "judge"}
    project.env["WAKELINE_JUDGE_URL"] = models.url

    def test(*arguments, **options):
        return json.loads(project.cli("test", "--json", *arguments, **options).stdout)

    project.test = test
    return project
