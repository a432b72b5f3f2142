"""Workflows in YAML, and `wakeline flow`."""

import json
import shutil
from pathlib import Path

import pytest

import wakeline
from interchange.samples import SAVINGS
from provider import chat
from wakeline.flow import Workflow, WorkflowError

FORMAT = Path(__file__).parents[1] / "formats/workflow-1.yaml"
NODE = ["node", Path(__file__).parents[2] / "bindings-node/dist/cli.js"]
INPUTS = ["-i", "text=Pay me back", "-i", 'customer={"email": "ada@example.com"}']


@pytest.mark.parametrize("package", ["python", "node"])
def test_it_pauses_and_resumes_with_its_address_intact(package, project, provider, online):
    def cli(*words, **options):
        return (
            project.cli(*words, **options)
            if package == "python"
            else project.run([*NODE, *words], **options)
        )

    project.env |= {"WAKELINE_PROFILE": "production", "WAKELINE_KEY": "a passphrase"}
    shutil.copy(FORMAT, project.path / "flow.yaml")
    provider.reply(chat("No idea"), chat('{"amount": 250}'))
    provider.reply(chat('{"next": "END"}'), chat('{"next": "card"}'))
    paused = json.loads(
        cli("flow", "run", "flow.yaml", *INPUTS, "--tag=t", "--json", status=3).stdout
    )
    assert paused["status"] == "paused"

    told = json.loads(cli("resume", paused["id"], "--approve", "refund").stdout)

    assert told["path"] == ["read", "review", "route", "card"]
    assert told["state"]["note"] == "For ADA@EXAMPLE.COM"
    assert (told["state"]["amount"], len(provider.requests)) == (250, 4)
    assert provider.requests[0].json["temperature"] == 0.5
    run = project.store(key="a passphrase").get(told["id"])
    assert (run.metadata["workflow"], run.tags) == ({"name": "triage", "version": "3"}, ["t"])
    assert "ada@" not in json.dumps(run.to_dict())


def test_the_starter_runs(project):
    project.cli("init", "--workflow")
    assert "is valid: 4 states" in project.cli("flow", "validate", "workflow.yaml").stdout
    run = ["flow", "run", "workflow.yaml", "-i", "order=A17"]
    assert json.loads(project.cli(*run, "-i", "amount=20").stdout)["refunded"] == 20
    assert (
        "workflow.yaml:9: states.check.require.1: amount is required"
        in project.cli(*run, status=1).stderr
    )
    project.cli(*run, "-i", "amount=250", status=3)
    assert json.loads(project.cli("resume", "--reject", "review").stdout)["refunded"] == 0
    graph = project.cli("flow", "graph", "workflow.yaml").stdout
    assert graph.startswith("flowchart TD\n")
    assert graph.count("->") == 7


@pytest.mark.parametrize("saving", sorted(SAVINGS.keys() - {"gzip"}))
def test_it_reads_the_same_however_it_was_saved(tmp_path, saving):
    (path := tmp_path / "flow.yaml").write_bytes(SAVINGS[saving](FORMAT.read_text()))
    assert Workflow.load(path).graph() == Workflow.load(FORMAT).graph()


def test_validate_names_each_kind_of_problem_with_its_line(project):
    project.write(
        "flow.yaml",
        """\
        states:
          a: { next: [{ when: x, to: b }, { when: y, to: spin }, finsh] }
          b:
          spin: { next: spin }
          finish: { ask: { prompt: Hi }, next: END }
        """,
    )
    told = json.loads(project.cli("flow", "validate", "flow.yaml", "--json", status=1).stdout)
    found = [(it["kind"], it["line"]) for it in told["problems"]]
    assert found == [("unknown", 2), ("dead_end", 3), ("dead_end", 4), ("unreachable", 5)]
    assert 'Did you mean "finish"?' in project.cli("flow", "run", "flow.yaml", status=2).stderr


@pytest.mark.parametrize(
    ("state", "told"),
    [
        ("nxt: END", ":3: .*Did you mean `next`"),
        ("next:\n      - when: a >\n        to: END", ":4: .*syntax error"),
        ("next: [a, END]", ":3: .*only the last branch"),
        ("set:\n      a: ['{{ 1 +']", ":4: .*syntax error"),
        ("ask: {prompt: x,\n      schema: {type: 7}}", ":4: .*cannot use the schema"),
        ("next: END\nformat: 2", ":4: .*Upgrade wakeline"),
    ],
)
def test_a_mistake_gives_its_line(tmp_path, state, told):
    (path := tmp_path / "flow.yaml").write_text(f"states:\n  a:\n    {state}\n")
    with pytest.raises(wakeline.UsageError, match=told):
        Workflow.load(path)


@pytest.mark.parametrize(
    "template",
    [
        "{{ __import__('os').system('touch ran') }}",
        "{{ text.__class__.__mro__ }}",
        "{{ env.HOME }}",
        "{% include 'flow.yaml' %}",
        "{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}",
    ],
)
def test_an_expression_cannot_run_code_or_run_for_ever(store, tmp_path, template):
    path = tmp_path / "flow.json"
    path.write_text(json.dumps({"states": {"a": {"set": {"x": template}, "next": "END"}}}))
    with pytest.raises((WorkflowError, wakeline.UsageError), match=r"states\.a\.set\.x"):
        Workflow.load(path).run({"text": "x"})


def test_a_value_is_never_read_as_a_template(store, tmp_path):
    (path := tmp_path / "flow.yaml").write_text("states: {a: {set: {x: 'Hi {{ y }}'}, next: END}}")
    assert Workflow.load(path).run({"y": "{{ 7 * 7 }}<"}).state["x"] == "Hi {{ 7 * 7 }}<"
