"""Scenario files: how they are found and read, and their schema."""

import json
import re
from pathlib import Path

import jsonschema
import pytest

import wakeline
from wakeline.testing import scenario

FIXTURE = Path(__file__).parents[1] / "formats/scenario-1.json"
ECHO = """agent: {command: cat}
turns:
  - user: Tromsø
    expect: {output: {equals: Tromsø}}
"""


def test_they_are_found_and_read_however_they_were_saved(project):
    saved = {"bom": "utf-8-sig", "le": "utf-16", "be": "utf-16-be"}
    for name, encoding in saved.items():
        text = ("\ufeff" if name == "be" else "") + ECHO.replace("\n", "\r\n\r\n")
        project.write(f"all/{name}.wakeline.yaml", "").write_bytes(text.encode(encoding))
    for skipped in ("node_modules/a.wakeline.yaml", ".git/a.wakeline.yaml", "other.yaml"):
        project.write(skipped, "not: a scenario")
    project.write("deep/smoke.suite.yaml", "scenarios: [../all/le.wakeline.yaml]")

    def names(*arguments):
        return [
            it["name"]
            for it in json.loads(project.cli("test", "--json", *arguments).stdout)["cases"]
        ]

    assert names() == ["be", "bom", "le"]
    assert names("all/le.wakeline.yaml", "--suite=smoke") == ["le"]
    assert "found no scenario" in project.cli("test", "deep", status=1).stdout
    assert "found no scenario" in project.cli("test", "--name=other", status=1).stdout
    assert "no nightly.suite.yaml" in project.cli("test", "--suite=nightly", status=2).stderr
    assert "other.yaml:1" in project.cli("test", "other.yaml", status=2).stderr


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("metrcs: []", r":5: .*`metrics`"),
        ("  - usr: Hi", r":5: .*`user`"),
        ("expect:\n  caled: book", r":6: .*`called`"),
        ("expect:\n  reply:\n    contians: x", r":7: .*`contains`"),
        ("expect:\n  output:\n    contians: x", r":7: .*`contains`"),
        ("metrics:\n  helpfullness: 4", r":6: .*`helpfulness`"),
        ("metrics: {relevance: 0.8}", r":5: .*from 1 to 5"),
        ("user:\n  goal: x\n  max_turn: 2", r":7: .*`max_turns`"),
        ("user: {goal: x, conversations: 0}", r":5: .*from 1 to 1000"),
        ("judge:\n  modle: x", r":6: .*`model`"),
        ("tools:\n  book: {return: 1}", r":6: .*`returns`"),
        ("tools: absent.tools.yaml", r":5: .*absent.tools.yaml"),
        ("variants:\n  b: {headers: {a: b}}", r":6: .*takes only"),
        ("policy: {max_tokens: 5}\nexpect_violation: max_token", r":6: .*`max_tokens`"),
        ("timeout: -1", r":5: .*in seconds"),
        ("version: 2\nfuture: 1", r":5: .*Upgrade wakeline"),
    ],
)
def test_a_mistake_has_its_line_and_the_nearest_key(tmp_path, more, message):
    (path := tmp_path / "a.wakeline.yaml").write_text(ECHO + more, "utf-8")
    with pytest.raises(wakeline.WakelineError, match=re.escape(str(path)) + message):
        scenario(path)


def test_the_schema_and_the_reader_agree(project, store):
    schema = json.loads(project.cli("test", "--schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    fixture = json.loads(FIXTURE.read_text())
    validator.validate(fixture)
    assert scenario(FIXTURE).passed
    for wrong in ({"metrcs": []}, {"policy": {"max_token": 1}}, {"scenarios": [{"nam": "x"}]}):
        assert not validator.is_valid(fixture | wrong)

    with pytest.raises(wakeline.UsageError) as raised:
        scenario(unknown=1)
    known = str(raised.value).split("Known: ")[1].split(", ")
    assert known == [*schema["$defs"]["scenario"]["properties"], "scenarios"]
