"""`wakeline mcp`, with the official client and a line at a time."""

import json
import re
import sys

import pytest

import wakeline
from provider import PATIENCE

MAX_ANSWER = 20_000
CLIENT = """
    import asyncio, json, os, sys
    from mcp import Client, StdioServerParameters

    server = StdioServerParameters(command=sys.argv[1], args=sys.argv[2:], env=dict(os.environ))
    CALLS = {
        "list_runs": {"tag": "beta", "limit": 5},
        "search_runs": {"text": "sold out"},
        "get_run": {"status": "error"},
        "get_step": {"step": 4},
        "read_value": {"step": 2, "path": "/output/0"},
                        "diagnose_run": {},
        "diff_runs": {"a": "latest", "b": "latest"},
        "get_stats": {"by": "model"},
    }

    async def main():
        for mode in ("legacy", "auto"):
            async with Client(server, mode=mode) as client:
                tools = (await client.list_tools()).tools
                assert [tool.name for tool in tools] == list(CALLS)
                assert all(tool.annotations.read_only_hint for tool in tools)
                assert (await client.call_tool("get_step", {"step": 99})).is_error
                answers = {"version": client.protocol_version}
                for name, arguments in CALLS.items():
                    result = await client.call_tool(name, arguments)
                    answers[name] = json.loads(result.content[0].text)
                print(json.dumps(answers))

    asyncio.run(main())
"""


def test_the_official_client_lists_and_calls_the_tools(trip, store, project, agents_python):
    server = [sys.executable, "-m", "wakeline", "mcp", "--dir", store.path]
    done = project.run([agents_python, project.write("client.py", CLIENT), *server], timeout=180)
    legacy, modern = map(json.loads, done.stdout.splitlines())
    assert (legacy.pop("version"), modern.pop("version")) == ("2025-11-25", "2026-07-28")
    assert legacy == modern
    assert [run["id"] for run in modern["list_runs"]["runs"]] == [trip.id]
    assert [hit["step"] for hit in modern["search_runs"]["hits"]] == [3]
    assert [step["preview"] for step in modern["get_run"]["steps"]] == ["ValueError: sold out"]
    assert modern["get_step"]["step"]["llm"] == trip.steps[4].llm.to_dict()
    assert modern["read_value"] == {"text": "R63 to Tromsø", "length": 13}
    assert modern["get_stats"]["groups"][0]["count"] == 2


class Session:
    def __init__(self, process):
        self.process = process

    def send(self, line):
        print(line, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def ask(self, method, **params):
        return self.send(
            json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        )

    def call(self, tool, **arguments):
        result = self.ask("tools/call", name=tool, arguments=arguments)["result"]
        text = result["content"][0]["text"]
        assert len(text.encode()) <= MAX_ANSWER
        return text if result["isError"] else json.loads(text)

    def pages(self, tool, member, **arguments):
        """Does as each answer's `more` says."""
        while True:
            answer = self.call(tool, **arguments)
            yield from answer[member]
            if not (advice := re.search(r"again with (\w+)=(\S+)", answer.get("more", ""))):
                return
            arguments[advice[1]] = json.loads(advice[2])


@pytest.fixture
def mcp(project, store):
    return Session(project.start([sys.executable, "-m", "wakeline", "mcp", "--dir", store.path]))


def test_answers_are_bounded_and_lead_to_the_rest(mcp):
    text = '文"\n\x01' * 10_000
    for number in range(40):
        with wakeline.run(f"{number} needle {'long ' * 150}", tags=[f"{number} {'long ' * 150}"]):
            pass
    with wakeline.run("large") as run:
        wakeline.event("huge", input={f"key {n}": [text[:99]] * 9 for n in range(99)}, output=text)
        for number in range(400):
            wakeline.event("small", input=number)
        run.output = list(range(20_000))
    assert wakeline.flush(PATIENCE)

    assert len({run["id"] for run in mcp.pages("list_runs", "runs", limit=100)}) == 41
    assert len({hit["run"] for hit in mcp.pages("search_runs", "hits", text="needle")}) == 40
    assert len({group["key"] for group in mcp.pages("get_stats", "groups", by="tag")}) == 41
    assert [step["index"] for step in mcp.pages("get_run", "steps")] == list(range(401))
    assert mcp.call("get_run")["run"]["output"][-1] == 19_999
    step = mcp.call("get_step", step=0)
    assert "more characters]" in step["step"]["output"]
    assert "read_value" in step["more"]
    assert "".join(mcp.pages("read_value", "text", step=0, path="/output")) == text


def test_mistakes_are_explained_and_end_nothing(mcp):
    assert "no runs" in mcp.call("get_run")
    wakeline.event("one")
    assert wakeline.flush(PATIENCE)
    assert '"step": it is required' in mcp.call("get_step")
    assert '"limit"' in mcp.call("list_runs", limit=10**6)
    assert mcp.call("list_runs", **{"x" * 10**5: 1}).startswith("parameter")
    assert "/output" in mcp.call("read_value", path="/nothing")
    assert mcp.send("{not json")["error"]["code"] == -32700
    assert mcp.send("7")["error"]["code"] == -32600
    assert mcp.ask("resources/list")["error"]["code"] == -32601
    assert mcp.ask("tools/call", name="delete_run")["error"]["code"] == -32602
    future = {"io.modelcontextprotocol/protocolVersion": "2999-01-01"}
    assert mcp.ask("tools/list", _meta=future)["error"]["code"] == -32022
    agreed = mcp.ask("initialize", protocolVersion="2024-11-05")["result"]["protocolVersion"]
    assert agreed == "2024-11-05"
    batch = [{"method": "notifications/initialized"}, {"id": "a", "method": "ping"}]
    assert mcp.send(json.dumps(batch)) == [{"jsonrpc": "2.0", "id": "a", "result": {}}]
    assert mcp.process.communicate(timeout=PATIENCE) == ("", "")
    assert mcp.process.returncode == 0
