"""`wakeline scan --tools`: a folder's functions, in the built-in loop."""

import json

import pytest

from provider import chat

PYTHON = '''
from typing import Literal, TypedDict
import wakeline

open("imported", "w").close()

class Fare(TypedDict):
    kroner: int

def helper(): ...

@wakeline.tool
async def fare(
    train: str,  # don't (yet) take ids
    seats: list[int] | None = None,
    kind: Literal["adult", "child"] = "adult",
) -> Fare:
    """What a train costs.

    Args:
        train: Such as R63.
    """
    return {"kroner": 849}
'''
SCRIPT = """
import { writeFileSync } from "node:fs";
writeFileSync("imported", "");

function helper() {}

/**
 * What a train costs.
 * @param {string} train - Such as R63.
 * @param {number[]} [seats]
 * @returns {{kroner: number}}
 */
export async function fare(train, seats = [], kind = "adult") {
  return { kroner: train ? 849 : 0 };
}
"""
TYPED = """
interface Trip { train: string; seats?: number[], kind: "adult" | "child" }
/** What a train costs. */
export const fare = tool("fare", async (trip: Trip): Promise<{ kroner: number }> => ({ kroner: 1 }));
export function unmarked(): void {}
"""  # noqa: E501


@pytest.fixture
def offered(project, provider):
    """Has a model call the tool, and repeat its result. Gives the tools that it was offered."""

    def model(request):
        last = request.json["messages"][-1]
        if last["role"] == "user":
            return chat(None, tools=[("fare", {"train": "R63"})])
        return chat("Sorry, it failed." if "error" in last["content"] else f"See {last['content']}")

    provider.handler = model
    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}
    return lambda: [tool["function"] for tool in provider.requests[0].json["tools"]]


@pytest.mark.parametrize(("name", "source"), [("a.py", PYTHON), ("a.mjs", SCRIPT), ("a.ts", TYPED)])
def test_schemas_and_inputs_come_from_the_source_which_does_not_run(
    project, provider, judged, offered, name, source
):
    project.write(f"tools/{name}", source)

    results = judged("scan", "--tools=tools", "--model=m", "--faults=error,injection", status=1)

    assert [case["verdict"] for case in results["cases"]] == ["handled", "silent_wrong"]
    [tool] = offered()
    assert (tool["name"], tool["description"]) == ("fare", "What a train costs.")
    train, seats, kind = tool["parameters"]["properties"].values()
    assert (train["type"], seats["type"]) == ("string", "array")
    assert "adult" in json.dumps(kind)
    assert name == "a.ts" or train["description"] == "Such as R63."
    assert "seats" not in tool["parameters"]["required"]
    assert "Use fare" in provider.requests[0].json["messages"][1]["content"]
    assert "kroner" in provider.requests[1].json["messages"][-1]["content"]
    assert not (project.path / "imported").exists()


@pytest.mark.parametrize(("name", "source"), [("a.py", PYTHON), ("a.mjs", SCRIPT)])
def test_the_functions_run_when_asked(project, provider, judged, offered, name, source):
    project.write(f"tools/{name}", source)
    flags = ["--tools=tools", "--model=m", "--live=tool", "--faults=error", "--input=Fare?"]

    [case] = judged("scan", *flags, status=0)["cases"]

    assert provider.requests[1].json["messages"][-1]["content"] == '{"kroner":849}'
    again = judged(*case["reproduce"].replace("'", "").split()[1:], status=0)
    assert [it["verdict"] for it in again["cases"]] == ["handled"]


def test_it_says_what_it_lacks(project):
    project.write("tools/a.py", "def _private(): ...")
    assert "no public" in project.cli("scan", "--tools=tools", status=2).stderr
    project.write("tools/a.py", PYTHON)
    assert "fare needs a model" in project.cli("scan", "--tools=tools", status=2).stderr
