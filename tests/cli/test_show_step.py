"""`wakeline show`: overlaps, `--follow`, the views of a step; and charts."""

import json
import re
import sys
import time
import unicodedata
from contextlib import suppress
from contextvars import copy_context

import pytest

import wakeline
from provider import chat, chat_stream

POLICY = "You book trains.\nAsk before you charge a card.\nBe brief."
SCHEMA = {"type": "object", "properties": {"day": {"type": "string"}}}
TOOLS = [
    {
        "type": "function",
        "function": {"name": "timetable", "description": "Lists trains.", "parameters": SCHEMA},
    }
]


@pytest.fixture
def booking(store, complete):
    """0 agent, holding 1 memory, 2 llm, 3 tool, 4 llm; then 5 memory."""

    @wakeline.tool
    def timetable(day):
        return ["R63"]

    @wakeline.step(kind="agent")
    def book(request, customer):
        wakeline.event("profile", kind="memory", input={"read": "locale"}, output="nb-NO")
        messages = [{"role": "system", "content": POLICY}, {"role": "user", "content": request}]
        complete(messages, chat(tools=[("timetable", {"day": "Friday"})]), tools=TOOLS)
        function = {"name": "timetable", "arguments": '{"day": "Friday"}'}
        call = {"id": "c", "type": "function", "function": function}
        messages[0] = {"role": "system", "content": POLICY.replace("Ask", "Never ask")}
        messages.append({"role": "assistant", "tool_calls": [call]})
        messages.append({"role": "tool", "tool_call_id": "c", "content": timetable("Friday")[0]})
        complete(messages, chat_stream("Take ", "R63."), tools=TOOLS, stream=True, temperature=0)

    with wakeline.run("support"):
        book("A train on Friday", {"allergy": "peanuts", "age": 6})
        wakeline.event("note", kind="memory", input={"write": "booked"})


def body(done):
    """The lines after the step's own."""
    return done.stdout.splitlines()[2:]


def test_a_step_is_shown_in_full(ask, booking, store):
    text = ask("show", "--step", "llm@2").stdout
    assert "inside   step 0 (agent book)\n" in text
    assert text.endswith("message 3  tool\n  R63\n\nreply  assistant\n  Take R63.\n")
    assert '"day": "Friday"' in ask("show", "--step", "tool:time*").stdout
    steps = store.get().to_dict()["steps"]
    assert ask.json("show", "--step", "3") == steps[3]
    assert ask.json("show", "--step", "llm") == [steps[2], steps[4]]


def test_messages_system_prompt_and_tools(ask, booking, store):
    listed = body(ask("show", "--messages"))[1:]
    assert [line.split()[1] for line in listed] == [
        "system",
        "user",
        "assistant",
        "tool",
        "(reply)",
    ]
    assert ask.json("show", "--messages") == store.get().to_dict()["steps"][4]["llm"]["messages"]
    assert body(ask("show", "--message", "1")) == ["message 1  user", "  A train on Friday"]
    assert ask.json("show", "--message", "-1")["role"] == "tool"
    assert ask.json("show", "--message", "4")["parts"][0]["content"] == "Take R63."
    assert body(ask("show", "--step", "2", "--system")) == POLICY.splitlines()
    name, description, schema = body(ask("show", "--tools"))
    assert (name, description, json.loads(schema)) == ("timetable", "  Lists trains.", SCHEMA)


def test_tool_calls_come_with_their_results(ask, booking):
    asked = ["timetable  message 2  step 3", '  in  {"day":"Friday"}', '  out ["R63"]']
    assert body(ask("show", "--step", "llm@1", "--calls")) == asked
    [resent] = ask.json("show", "--step", "llm@2", "--calls")
    assert (resent["arguments"], resent["result"]) == ({"day": "Friday"}, "R63")
    assert [call["step"] for call in ask.json("show", "--calls")] == [3]
    assert body(ask("show", "--step", "5", "--calls")) == ["No tools were called."]


def test_memory_is_what_came_before_or_inside(ask, booking):
    assert body(ask("show", "--step", "2", "--memory"))[1:] == [
        '  in  {"read":"locale"}',
        "  out nb-NO",
    ]
    assert [step["index"] for step in ask.json("show", "--step", "0", "--memory")] == [1]
    assert [step["index"] for step in ask.json("show", "--memory")] == [1, 5]


def test_the_raw_exchange_is_as_it_was_sent(ask, booking, provider):
    raw = ask.json("show", "--raw")
    assert raw["request"]["body"].encode() == provider.requests[-1].body
    assert raw["response"]["body"].encode() == b"".join(chat_stream("Take ", "R63.").body)
    text = ask("show", "--raw").stdout
    assert f"\nPOST {provider.url}/v1/chat/completions\n" in text
    assert "\nHTTP 200\n" in text
    assert "\ndata: [DONE]\n" in text


def test_what_was_given_but_not_sent_is_marked(ask, booking):
    assert body(ask("show", "--given"))[:5] == [
        "given to step 0 (agent book)",
        "PATH              SENT IN    VALUE",
        "request           message 1  A train on Friday",
        "customer.allergy  not sent   peanuts",
        "customer.age      not sent   6",
    ]


def test_the_difference_between_prompts(ask, booking):
    text = ask("show", "--step", "llm@2", "--diff", "llm@1").stdout
    assert "line 2\n- Ask before you charge a card.\n+ Never ask before you charge" in text
    assert "Be brief" not in text
    paths = {change["path"] for change in ask.json("show", "--diff", "2")["changes"]}
    assert paths == {"stream", "temperature", "messages[0]", "messages[2]", "messages[3]"}
    assert ask.json("show", "--diff", "4") == {"from": 4, "same": True, "changes": []}


def test_an_item_dropped_from_a_state_is_one_change(ask):
    with wakeline.run("graph"):
        wakeline.event("node", kind="step", input={"todo": ["a", "b", "c"], "turn": 1})
        wakeline.event("node", kind="step", input={"todo": ["b", "c"], "turn": "1"})
    assert ask.json("show", "--step", "1", "--diff", "0")["changes"] == [
        {"path": "input.todo[0]", "old": "a"},
        {"path": "input.turn", "old": 1, "new": "1"},
    ]


def test_wrong_usage_names_its_cause(ask, booking):
    for arguments, cause in [
        ("--step 9", "no step matches 9 in this run of 6 steps"),
        ("--step model", "is not a selector"),
        ("--step 3 --system", "step 3 (tool timetable) is no model call"),
        ("--message 5", "no message 5: it sent 4 messages"),
        ("--message -5", "no message -5"),
        ("--diff llm", "llm matches 2"),
        ("--raw --tools", "cannot be used with"),
        ("--follow --raw", "cannot be used with"),
    ]:
        assert cause in ask("show", *arguments.split(), status=2).stderr


@pytest.fixture
def parallel(store):
    with wakeline.run('a "b" <i>'):
        wakeline.event("before")
        steps = [(copy_context(), wakeline.tool(name)) for name in ("left", "right")]
        for context, step in steps:
            context.run(step.__enter__)
        time.sleep(0.01)
        for context, step in steps:
            context.run(step.__exit__, None, None, None)
        time.sleep(0.01)
        with suppress(ValueError), wakeline.step("end"):
            wakeline.event("x]\n%%`")
            raise ValueError


def test_steps_that_overlap_are_marked(ask, parallel):
    marked = re.findall(r"(\d) \w+ \w+ .*overlaps (\d)", ask("show").stdout)
    assert marked == [("1", "2"), ("2", "1")]


def test_a_chart_branches_and_keeps_names_as_text(ask, parallel):
    assert ask("export", "--format", "mermaid").stdout.splitlines() == [
        "flowchart TD",
        '  run(["a #34;b#34; #60;i#62;"])',
        '  s0["0 event before"]',
        "  run --> s0",
        '  s1[["1 tool left"]]',
        '  s2[["2 tool right"]]',
        "  s0 --> s1 & s2",
        '  subgraph s3 ["3 step end · error"]',
        "    direction TB",
        '    s4["4 event x#93;#92;n#37;#37;#96;"]',
        "  end",
        "  s1 & s2 --> s3",
        "  classDef failed stroke:#d33,stroke-width:2px",
        "  class s3 failed",
    ]


def test_a_chart_of_a_long_run_says_what_it_leaves_out(ask):
    with wakeline.run("long"):
        for _ in range(250):
            wakeline.event("tick")
    assert ask("export", "--format", "mermaid").stdout.endswith('more["50 more steps"]\n')


WAITING = """
    import wakeline
    with wakeline.run("slow") as run:
        wakeline.event("first")
        with wakeline.tool("wait"):
            input()
        wakeline.event("last")
        run.output = "done"
"""


@pytest.fixture
def waiting(project):
    agent = project.start_python(WAITING)
    project.wait_for(lambda run: len(run.steps) == 2)
    return agent


def test_follow_prints_steps_as_they_happen(project, program, waiting):
    follower = project.start([*program, "show", "--follow"])
    assert any(line == "1 tool wait  running\n" for line in follower.stdout)
    waiting.communicate("\n")
    rest = re.sub(r"  [\d.]+m?s\b", "", follower.stdout.read())
    assert rest == "1 tool wait\n2 event last\n\nslow  ok  3 steps\noutput   done\n"
    assert follower.wait() == 0
    assert project.cli("show", "--follow").stdout == project.cli("show").stdout


def test_follow_ends_when_the_process_dies(project, waiting):
    follower = project.start([sys.executable, "-m", "wakeline", "show", "--follow", "--json"])
    assert json.loads(follower.stdout.readline())["name"] == "first"
    waiting.kill()
    rest = [(it["name"], it["status"]) for it in map(json.loads, follower.stdout)]
    assert rest == [("wait", "interrupted"), ("slow", "interrupted")]


def width(line):
    return sum(1 + (unicodedata.east_asian_width(c) == "W") for c in line)


def test_every_view_fits_the_terminal_and_is_harmless(on_terminal, complete):
    hostile = "火车\x1b[2J\r\x07\x9b\u202e\t" * 9
    with wakeline.run(hostile, tags=[hostile], input={hostile: hostile}):
        wakeline.event(hostile, kind="memory", input=hostile, output=hostile)
        wakeline.event(hostile, kind="tool", input=hostile, output=hostile)
        messages = [{"role": "system", "content": hostile}, {"role": hostile, "content": hostile}]
        tools = [{"type": "function", "function": {"name": hostile, "description": hostile}}]
        complete(messages, chat(hostile, tools=[(hostile, {})]), tools=tools)
    views = "--messages --message=1 --system --tools --calls --memory --raw --given --diff=0"
    commands = [["show", view] for view in ["latest", "--step=*", *views.split()]]
    commands += [["list"], ["search", "火车"], ["stats", "--by=tag"], ["sql", "SELECT * FROM runs"]]
    for command in commands:
        text = re.sub(r"\x1b\[\d+m", "", on_terminal(60, *command))
        assert not re.search("[\x1b\r\x07\x9b\u202e\t]", text), command
        assert max(map(width, text.splitlines())) <= 60, command
    assert "\x1b" not in on_terminal(60, "show", "--messages", NO_COLOR="1")
    for command in ["show", "--json"], ["export", "--format=json"]:
        text = on_terminal(60, *command)
        assert not re.search("[\x1b\x9b\u202e]", text)
        assert json.loads(text)["name"] == hostile


def test_a_terminal_wraps_values_and_cuts_names_before_figures(ask, on_terminal):
    words = " ".join(f"word{n}" for n in range(100))
    wakeline.event("n" * 100, output=words)
    title, *_ = lines = on_terminal(40, "show", "--step=0", NO_COLOR="1").splitlines()
    assert re.fullmatch(r"0 event n+…  [\d.]+ms", title)
    assert " ".join(line.strip() for line in lines[lines.index("output") + 1 :]) == words
    assert words in ask("show", "--step=0").stdout


def test_each_filter_of_list(ask, complete):
    with suppress(ValueError), wakeline.run("a", session="s", user="u", request_id="r", tags=["x"]):
        complete([], chat("Hi"))
        raise ValueError
    with wakeline.run("b", tags=["x", "y"]):
        pass
    for flags, names in [
        ("--status error --name a --session s --user u --request-id r --model gpt-4o", "a"),
        ("--model gpt-4o-2024-08-06", "a"),
        ("--tag x --since 2020-01-01", "ba"),
        ("--tag x --tag y", "b"),
        ("--until 1h", ""),
        ("--user s", ""),
    ]:
        assert [run["name"] for run in ask.json("list", *flags.split())] == list(names)


def test_a_common_label_filters_as_a_rare_one_does(ask):
    for n in range(1100):
        with wakeline.run(str(n), tags=["odd"] * (n % 2) + ["rare"] * (n in (7, 8))):
            pass
    assert [run["name"] for run in ask.json("list", "--tag=odd", "-n2")] == ["1099", "1097"]
    assert [run["name"] for run in ask.json("list", "--tag=odd", "--tag=rare")] == ["7"]
