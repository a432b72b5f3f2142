"""Each language records a case's run and checks it, with the same outcomes, messages and snapshot.

`program` and `replies` are as in the conformance suite. A check is a method, its first argument
or null, its options, and then true if it passes or else a part of its error's code and message.
"""

import json
import re
from pathlib import Path

import pytest

import provider as replies
from wakeline import WakelineError
from wakeline.testing import expect

TESTS = Path(__file__).parents[1]
FUNCTIONS = {
    "odd": lambda number: number % 2 == 1,
    "even": lambda number: number % 2 == 0,
    "long": lambda text: len(text) > 20,
    "short": lambda text: len(text) <= 20,
}


def revive(value):
    if "$re" in value:
        return re.compile(value["$re"], re.IGNORECASE if "flags" in value else 0)
    return FUNCTIONS[value["$fn"]] if "$fn" in value else value


def perform(chain, method, first, options):
    try:
        return getattr(chain, method)(*([] if first is None else [first]), **options) is chain
    except WakelineError as error:
        return f"{error.code}: {error}"


def steady(outcome, run):
    if outcome is True:
        return True
    return re.sub(r"found: [\d.]+ ms", "found: TIME", outcome.replace(run.id[:8], "ID"))


@pytest.mark.parametrize(
    "path", sorted(TESTS.glob("expectations/cases/*.json")), ids=lambda path: path.stem
)
def test_both_languages_judge_alike(path, project, provider, monkeypatch):
    monkeypatch.chdir(project.path)
    case = json.loads(path.read_text("utf-8"), object_hook=revive)
    runs = []
    for record, runner in ((project.python, "runner.py"), (project.node, "runner.mjs")):
        provider.reply(*(getattr(replies, name)(*a, **k) for name, a, k in case.get("replies", [])))
        record(TESTS / "conformance" / runner, path, provider.url)
        runs.append(project.latest())

    chain = expect(runs[0])
    node = json.loads(project.node(TESTS / "expectations/perform.mjs", path).stdout)
    wrong = []
    for (*check, wanted), in_node in zip(case["checks"], node["outcomes"], strict=True):
        outcome = steady(perform(chain, *check), runs[0])
        is_wanted = outcome is True if wanted is True else wanted in str(outcome)
        is_usage = str(outcome).startswith("usage")
        if not is_wanted or is_usage != str(wanted).startswith("usage"):
            wrong.append(f"{check} gave {outcome}")
        elif steady(in_node, runs[1]) != outcome:
            wrong.append(f"{check} gave {outcome}\nbut in Node {in_node}")
    assert not wrong, "\n\n".join(wrong)
    assert json.dumps(chain.snapshot()) == json.dumps(node["snapshot"])
