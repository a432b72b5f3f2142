"""`wakeline check`: rules, files, drafts and scores."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from wakeline import UsageError
from wakeline.testing import ExpectationFailed, expect

EVERY_RULE = Path(__file__).parents[1] / "formats/policy-1.yaml"


def broken(case):
    return [(it["rule"], it["turn"]) for it in case["problems"]]


def test_each_rule_is_named_with_its_line_and_turn(conversation, judged):
    good = conversation(["timetable", "book"])
    bad = conversation(["timetable"], ["book", "book", "refund"], ["timetable"], train="R61")

    passed, failed = judged("check", good, bad, "--policy", EVERY_RULE, status=1)["cases"]

    assert (passed["verdict"], passed["problems"]) == ("passed", [])
    assert broken(failed) == [
        ("allowed_tools", None),
        ("max_llm_calls", None),
        ("max_tool_calls.*", None),
        ("max_tool_calls.book", None),
        ("per_turn.max_tool_calls", 2),
        ("transitions", None),
        ("assertions.0.input", None),
        ("assertions.1.input", None),
    ]
    assert [it["line"] for it in failed["problems"]] == [2, 3, 4, 4, 9, 10, 16, 18]
    assert "book after book" in failed["problems"][5]["message"]
    assert [(it["user"], it["reply"], len(it["calls"])) for it in failed["turns"]] == [
        ("question 1", "answer 1", 3),
        ("question 2", "answer 2", 5),
        ("question 3", "answer 3", 3),
    ]


@pytest.mark.parametrize(
    ("key", "used", "less"),
    [
        ("max_llm_calls", 2, 1),
        ("max_tool_calls", 1, 0),
        ("max_tokens", 220, 219),
        ("max_cost_usd", 0.0007, 0.00069),
    ],
)
def test_a_limit_may_be_reached_but_not_passed(conversation, project, key, used, less):
    run = expect(conversation(["book"], ["book"]))

    run.follows({"per_turn": {key: used}, key: 2 * used})
    with pytest.raises(ExpectationFailed, match=f"per_turn.{key} in turn 2"):
        run.follows({"per_turn": {key: less}})
    with pytest.raises(ExpectationFailed, match=key):
        run.follows({key: used})


def test_a_graph_with_an_end_and_an_assertion_without_a_step_fail(conversation):
    run = expect(conversation(["timetable"]))

    run.follows({"transitions": {"START": ["time*"]}})
    with pytest.raises(ExpectationFailed, match="the end of the run after timetable"):
        run.follows({"transitions": {"START": ["timetable", "END"]}})
    with pytest.raises(ExpectationFailed, match="no step to test"):
        run.follows({"assertions": [{"step": "tool:bok", "input": {"contains": "R"}}]})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_reads_the_same_however_it_was_saved(conversation, project, encoding):
    run, path = expect(conversation(["søk"])), project.path / "policy.yaml"
    for text in (
        "# Mine\n\nallowed_tools: [søk]\nmax_llm_calls: 1\n",
        '{\n\n\t"allowed_tools": ["søk"],\n\t"max_llm_calls": 1\n}',
    ):
        path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
        with pytest.raises(ExpectationFailed, match=r"found: max_llm_calls \(.*policy.yaml:4\)"):
            run.follows(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("version: 1\nalowed_tools: [a]", ":2: alowed_tools: .*`allowed_tools`"),
        ("per_turn:\n  max_token: 5", ":2: per_turn.max_token: .*`max_tokens`"),
        ("assertions:\n- step: llm\n  reply:\n    contain: x", ":4: .*`contains`"),
        ("assertions:\n- no_errors\n- caled: x", ":3: .*`called`"),
        ("assertions:\n- step: tol\n  input: {contains: x}", ":2: .*not a selector"),
        ("\nmax_llm_calls: many", ":2: max_llm_calls: expected a whole number"),
        ("max_tool_calls:\n  book: -1", ":2: max_tool_calls.book: "),
        ("max_cost_usd: -1", ":1: .*not negative"),
        ("transitions:\n  start: [a]", ":1: .*START"),
        ("mocks:\n  tool: {}", ":2: .*`tools`"),
        ("version: 2\nnovelty: 1", ":1: .*newer"),
        ("# nothing yet", ":1: this policy has no rules"),
    ],
)
def test_a_mistake_has_its_file_line_and_nearest_key(conversation, project, text, expected):
    path = project.write("policy.yaml", text)
    with pytest.raises(UsageError, match=f"policy.yaml{expected}"):
        expect(conversation([])).follows(path)


def test_a_folder_is_checked_file_by_file_and_an_empty_one_fails(conversation, project, judged):
    project.write("policy.yaml", "allowed_tools: [book]")
    (project.path / "runs/deeper").mkdir(parents=True)
    assert judged("check", "runs", "--policy", "policy.yaml", status=1)["cases"] == []

    project.cli("export", conversation(["book"]), "-o", "runs/a b.jsonl")
    project.cli("export", conversation(["refund"]), "-o", "runs/deeper/c.jsonl")
    cases = judged("check", "runs", "--policy", "policy.yaml", status=1)["cases"]

    assert [case["verdict"] for case in cases] == ["passed", "failed"]
    assert cases[0]["reproduce"] == "wakeline check 'runs/a b.jsonl' --policy policy.yaml"
    project.write("policy.yaml", "allowed_tool: []")
    refused = project.cli("check", "runs", "--policy", "policy.yaml", status=2)
    assert "policy.yaml:1" in refused.stderr


def test_a_draft_fits_its_run_and_the_schema_and_catches_a_change(conversation, project, judged):
    good = conversation(["timetable", "book"])
    project.cli("check", "--draft", good, "-o", "policy.yaml")
    project.cli("check", "--draft", good, "-o", "policy.yaml", status=2)

    expect(good).follows(project.path / "policy.yaml")
    conversation(["book", "timetable"])
    [case] = judged("check", "--policy", "policy.yaml", status=1)["cases"]
    assert broken(case) == [("transitions", None)]

    schema = json.loads(project.cli("check", "--schema").stdout)
    for path in (project.path / "policy.yaml", EVERY_RULE):
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    with pytest.raises(UsageError) as unknown:
        expect(good).follows({"x": 1})
    assert {*str(unknown.value).split("Known: ")[1].split(", ")} == {*schema["properties"]}


def test_the_score_follows_its_formula_and_shows_what_was_not_measured(
    conversation, project, judged
):
    conversation(["book", "book"])
    scores = lambda results: {it["name"]: it["value"] for it in results["metrics"]}  # noqa: E731

    # One of four calls repeats another: (0.5 * 100 + 0.2 * 75) / 0.7.
    expected = {"score": 92.9, "correctness": 100, "resilience": None, "efficiency": 75}
    assert scores(judged("check", "--threshold", "92.9", status=0)) == expected
    assert "resilience not measured" in project.cli("check", "--threshold", "93", status=1).stdout

    project.write("policy.yaml", "allowed_tools: []\nmax_llm_calls: 1\nmax_tokens: 999")
    results = judged("check", "--threshold", "0", "--policy", "policy.yaml", status=1)
    assert scores(results) == expected | {"score": 46.4, "correctness": 50, "efficiency": 37.5}
