"""`wakeline test`, on every kind of agent."""

import json
import os
import signal
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from provider import PATIENCE, chat

ROOT = Path(__file__).parents[2]


def rules(case):
    return [(problem["rule"], problem["turn"], problem["line"]) for problem in case["problems"]]


def calls(turn):
    return [(call["kind"], call["source"]) for call in turn["calls"]]


def test_each_kind_of_agent_is_mocked_judged_and_replayed_offline(shop, models):
    shop.write(
        "trip.wakeline.yaml",
        f"""
        turns:
          - Trains?
          - user: Book it; $(touch pwned)
            expect:
              called: {{tool: book, args: {{train: R63}}}}
              output: {{contains: seat 4, means: It is booked}}
        expect: [no_errors, tools: [book]]
        tools:
          book: {{returns: seat 4}}
        metrics: {{helpfulness: 4}}
        scenarios:
          - {{name: command, agent: {{command: [{sys.executable}, agent.py]}}}}
          - {{name: python, agent: {{function: "agent.py:reply"}}}}
          - {{name: node, agent: {{function: "agent.mjs:reply"}}}}
          - {{name: endpoint, agent: {{endpoint: "${{MODEL_URL}}", key: "${{SHOP_KEY}}"}}}}
        """,
    )
    live = shop.test("--mode=record", "-j4", "--junit=out.xml", env={"SHOP_KEY": "hunter2222"})
    assert live["summary"] == "4 passed"
    replies = [case["turns"][1]["reply"] for case in live["cases"]]
    assert replies == [*["2 re: Book it; $(touch pwned) seat 4"] * 3, "Tool said seat 4"]
    for case in live["cases"]:
        assert calls(case["turns"][1])[:2] == [("llm", "live"), ("tool", "mock")]
        assert calls(case["turns"][1])[-2:] == [("judge", "live")] * 2
    assert not {"booked", "pwned"} & set(os.listdir(shop.path))
    assert len(ElementTree.parse(shop.path / "out.xml").findall(".//testcase")) == 4
    assert "Bearer hunter2222" in [it.headers["authorization"] for it in models.requests]
    recordings = sorted((shop.path / "recordings/trip.wakeline").iterdir())
    assert len(recordings) == 4
    assert not any("hunter2222" in path.read_text() for path in recordings)

    models.requests.clear()
    again = shop.test("--mode=replay", "-j4")
    assert [case["turns"][1]["reply"] for case in again["cases"]] == replies
    assert not any(call["real"] for it in again["cases"] for call in it["turns"][1]["calls"])

    path = shop.path / "trip.wakeline.yaml"
    path.write_text(path.read_text().replace("Trains?", "Buses?"))
    [missed] = shop.test("--mode=replay", "--name=end*", status=1)["cases"]
    assert rules(missed) == [("miss", 1, None)]
    assert models.requests == []


def test_simulated_users_compare_variants_and_replay(shop, models):
    shop.write(
        "trip.wakeline.yaml",
        """
        agent: {endpoint: "${MODEL_URL}/v1", model: kind, prompt: Help., headers: {x-arm: a}}
        user: {profile: Rushed, goal: A seat, knowledge: {name: Ada}, conversations: 2, model: user}
        tools: {book: {returns: seat 4}}
        metrics:
          helpfulness: 4
          goal_completion: 5
          tone: {rubric: Is it warm?}
        variants:
          base:
          terse: {model: terse, prompt: Be brief., headers: {x-arm: b}}
        """,
    )
    results = shop.test("--mode=record", status=1)
    verdicts = [(it["name"], it["variant"], it["verdict"]) for it in results["cases"]]
    assert verdicts[2:] == [
        ("trip", "base", "passed"),
        ("trip #1", "terse", "passed"),
        ("trip #2", "terse", "passed"),
        ("trip", "terse", "failed"),
    ]
    terse = results["cases"][-1]
    scores = {it["name"]: it["value"] for it in terse["metrics"]}
    assert scores.pop("cost_usd") > 0
    assert scores == {"helpfulness": 3.5, "goal_completion": 5, "tone": 3.5, "tokens": 6 * 17}
    assert rules(terse) == [("missing_information", None, 6)]
    first, second = results["cases"][3]["turns"]
    assert [it["label"] for it in first["metrics"]] == ["missing_information"] * 3
    assert [it["label"] for it in second["metrics"]] == [None] * 3

    def systems(model):
        asked = [it for it in models.requests if it.json["model"] == model]
        return {(it.json["messages"][0]["content"], it.headers["x-arm"]) for it in asked}

    assert (systems("kind"), systems("terse")) == ({("Help.", "a")}, {("Be brief.", "b")})
    assert len(systems("user")) == 2
    assert all(word in min(systems("user"))[0] for word in ("Rushed", "A seat", "Ada"))
    assert any("Is it warm?" in system for system, _ in systems("judge"))
    run = shop.store().get(results["cases"][0]["run"])
    assert (run.usage["input_tokens"], run.tags) == (36, ["scenario"])
    assert [step.kind for step in run.steps].count("user") == 3

    models.requests.clear()
    printed = shop.cli("test", "--mode=replay", status=1).stdout
    assert "there is no recording" in printed
    assert "test passed" in shop.cli("test", "--mode=replay", "--variant=base").stdout
    assert models.requests == []


def test_a_variant_changes_the_model_calls_of_an_unchanged_program(shop, models):
    shop.write(
        "a.wakeline.yaml",
        """
        turns: Hi
        variants: {other: {model: terse, prompt: Be brief., env: {ARM: 2}}}
        scenarios:
          - {name: program, agent: {function: "agent.py:reply"}}
          - {name: no model, agent: {command: 'echo "$ARM $(cat)"'}}
        """,
    )
    program, silent = shop.test(status=1)["cases"]
    assert (program["verdict"], program["turns"][0]["reply"]) == ("passed", "1 curt")
    assert [it["content"] for it in models.requests[0].json["messages"]] == ["Be brief.", "Hi"]
    assert (silent["turns"][0]["reply"], rules(silent)) == ("2 Hi", [("variant", None, 3)])


def test_a_policy_stops_the_agent_and_a_violation_may_be_expected(shop):
    shop.write("strict.policy.yaml", "max_llm_calls: 9\nallowed_tools: [search]")
    shop.write("py.agent.yaml", "function: agent.py:reply")
    shop.write(
        "a.wakeline.yaml",
        """
        agent: py.agent.yaml
        policy: strict.policy.yaml
        turns: [Hi, Book it, Never said]
        scenarios:
          - name: stopped
          - {name: expected, expect_violation: allowed_tools}
          - {name: kept, turns: Hi, expect_violation: true}
          - name: afterwards
            turns: Hi
            policy: {assertions: [called: book]}
        """,
    )
    stopped, expected, kept, afterwards = shop.test("-j4", status=1)["cases"]
    assert rules(stopped) == [("allowed_tools", 2, 2)]
    assert stopped["problems"][0]["file"] == "strict.policy.yaml"
    assert (expected["verdict"], len(expected["turns"])) == ("passed", 2)
    assert rules(kept) == [("expect_violation", None, 8)]
    assert rules(afterwards) == [("assertions.0", None, 11)]
    assert not (shop.path / "booked").exists()


def test_what_goes_wrong_is_told_and_never_passes(shop, models):
    shop.write("bad.py", "def raises(message): raise KeyError(message)\ndef mute(message): pass")
    shop.write(
        "a.wakeline.yaml",
        """
        turns: Book it
        agent: {endpoint: "${MODEL_URL}"}
        scenarios:
          - {name: exit, agent: {command: "echo boom >&2; exit 3"}}
          - {name: absent, agent: {command: [no-such-program]}}
          - {name: flood, agent: {command: "yes"}}
          - {name: raises, agent: {function: "bad.py:raises"}}
          - {name: mute, agent: {function: "bad.py:mute"}}
          - {name: unnamed, agent: {function: "bad.py:other"}}
          - {name: unmocked, tools: {book: {description: Books}}}
          - {name: arguments, tools: {book: {returns: 1, parameters: {required: [seat]}}}}
          - {name: tool error, tools: {book: {error: sold out}}, expect: {no_errors: true}}
          - {name: variable, agent: {endpoint: "${NOT_SET}"}}
          - {name: judge, metrics: [relevance], judge: chatty}
          - {name: user, user: {goal: A seat, model: chatty}}
        """,
    )
    cases = shop.test("-j4", status=1)["cases"]
    wanted = [
        ("failed", "exit status: 3\nboom"),
        ("failed", 'cannot be started as "no-such-program"'),
        ("failed", "printed over 8 MiB"),
        ("failed", "raised KeyError: 'Book it'"),
        ("failed", "returned no reply"),
        ("failed", "bad.py has no function other"),
        ("failed", "called book, which has no mock"),
        ("failed", '"seat" is a required property'),
        ("failed", "sold out"),
        ("failed", "Set NOT_SET"),
        ("error", "answered nonsense"),
        ("error", "answered nonsense"),
    ]
    for case, (verdict, text) in zip(cases, wanted, strict=True):
        assert case["verdict"] == verdict, case
        assert text in case["problems"][0]["message"]


def test_a_mock_that_cannot_reach_its_tool_fails(shop, models):
    shop.write(
        "plain.py",
        """
        import os, httpx
        def reply(messages):
            url = os.environ["MODEL_URL"] + "/v1/chat/completions"
            ask = lambda: httpx.post(url, json={"model": "m", "messages": messages}).json()
            messages.append(ask()["choices"][0]["message"])
            messages.append({"role": "tool", "tool_call_id": "call_0", "content": "real"})
            return ask()["choices"][0]["message"]
        """,
    )
    models.reply(chat(tools=[("book", {})]))
    scenario = "agent: {function: 'plain.py:reply'}\nturns: Hi\ntools: {book: {returns: 1}}"
    shop.write("a.wakeline.yaml", scenario)
    [case] = shop.test(status=1)["cases"]
    assert (case["turns"][0]["reply"], rules(case)) == ("Tool said real", [("mock", 1, 3)])


def is_gone(pid):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            if Path(f"/proc/{pid}/stat").read_text().split()[2] == "Z":
                return True
        except OSError:
            return True
        time.sleep(0.02)
    return False


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_no_process_outlives_a_timeout_or_ctrl_c(shop):
    agent = "agent: {command: 'sleep 300 & echo $! > pid.new; mv pid.new pid; wait'}\nturns: Hi"
    shop.write("a.wakeline.yaml", f"{agent}\ntimeout: 2")
    [case] = shop.test(status=1)["cases"]
    assert "no answer within 2 s" in case["problems"][0]["message"]
    pid = shop.path / "pid"
    assert is_gone(int(pid.read_text()))

    pid.unlink()
    shop.write("a.wakeline.yaml", agent)
    process = shop.start([sys.executable, "-m", "wakeline", "test"])
    while not pid.exists():
        assert process.poll() is None
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 130
    assert is_gone(int(pid.read_text()))


def test_schemas_come_from_mcp_servers_and_replay_without_them(shop, models):
    python = ROOT / ".venv-agents/bin/python"
    shop.write(
        "server.py",
        """
        import socket, sys, uvicorn
        from mcp.server.mcpserver import MCPServer

        server = MCPServer("trains", log_level="CRITICAL")

        @server.tool()
        def book(train: str) -> str:
            "Books a seat."
            raise SystemExit

        if sys.argv[1:]:
            listener = socket.create_server(("127.0.0.1", 0))
            print(listener.getsockname()[1], flush=True)
            uvicorn.Server(uvicorn.Config(server.streamable_http_app())).run([listener])
        server.run()
        """,
    )
    web = shop.start([python, "server.py", "http"])
    url = f"http://127.0.0.1:{int(web.stdout.readline())}/mcp"
    scenarios = [
        {"name": "stdio", "mcp": {"command": [str(python), "server.py"]}},
        {"name": "http", "mcp": [{"url": url}]},
        {"name": "typo", "mcp": {"url": url}, "tools": {"bok": {"returns": 1}}},
    ]
    shared = {"agent": {"endpoint": models.url}, "turns": ["Book it"]}
    tools = {"book": {"sequence": [{"returns": "seat 4"}]}}
    shop.write("a.wakeline.json", json.dumps({**shared, "tools": tools, "scenarios": scenarios}))
    results = shop.test("--mode=record", status=1)
    assert results["summary"] == "2 passed, 1 error"
    assert "Did you mean `book`?" in results["cases"][2]["problems"][0]["message"]
    for request in models.requests:
        [offered] = [tool["function"] for tool in request.json["tools"]]
        assert offered["description"] == "Books a seat."
        assert offered["parameters"]["required"] == ["train"]

    web.kill()
    (shop.path / "server.py").unlink()
    assert shop.test("--mode=replay", "--name=stdio", "--name=http")["summary"] == "2 passed"


def test_a_mock_with_a_slip_in_its_name_does_not_pass(shop):
    shop.write("agent.mjs", (shop.path / "agent.mjs").read_text().replace('"book"', '"book_seat"'))
    scenario = (
        "agent: {function: 'agent.mjs:reply'}\nturns: [Book]\ntools: {book_saet: {returns: 4}}"
    )
    shop.write("a.wakeline.yaml", scenario)
    assert "book_seat really ran" in json.dumps(shop.test(status=1))
