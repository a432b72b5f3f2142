"""Health, endings, causes and effects, and where a diagnosis shows."""

import json

import httpx
import pytest

import wakeline
from wakeline.testing import expect, fault

ASK = "Please renew my copy of Dune."
LOOK = ("get_loan", {"title": "Dune"}, {"loan": "LN-20417"})
END = {"content": "It is due in May."}
FALSE_SUCCESS = [ASK, ("renew", {}, ValueError("barred")), {"content": "It has been renewed."}]


def crash(_):
    raise RuntimeError("out of memory")


@pytest.mark.parametrize(
    ("script", "health", "ending"),
    [
        ([ASK, LOOK, END], "healthy", "normal"),
        ([ASK, {"content": "Which copy?"}], "healthy", "waiting"),
        ([ASK, LOOK, {"content": ""}], "failed", "silent"),
        ([ASK, {"content": "Let me check."}], "degraded", "partial"),
        ([ASK, {"content": "It is", "finish": "length"}], "failed", "limit"),
        ([ASK, LOOK, crash], "failed", "error"),
        ([], "unknown", "normal"),
    ],
)
def test_health_and_ending(talk, script, health, ending):
    diagnosis = wakeline.diagnose(talk(*script))
    assert (diagnosis.health, diagnosis.ending) == (health, ending)


def test_the_root_comes_first_and_explains_its_effects(talk, project):
    cancel = ("cancel_loan", {"loan_id": "LN-99821"}, ValueError("no such loan"))
    run = talk(ASK, LOOK, cancel, cancel, {"content": "Your loan has been cancelled."})
    root, *effects = wakeline.diagnose(run).findings
    assert (root.pattern, root.step, root.root) == ("invented_argument", 2, True)
    assert root.explains == [2, 3]
    assert {(it.pattern, it.root) for it in effects} == {
        ("futile_retry", False),
        ("false_success", False),
    }
    assert all(1 in it.caused_by for it in effects)

    printed = {project.cli("why", "--json").stdout for _ in range(3)}
    assert [json.loads(it) for it in printed] == [wakeline.diagnose(run).to_dict()]
    assert "#1 invented_argument  root" in project.cli("why").stdout
    assert "invented_argument  step 2" in project.cli("show").stdout
    assert "0 healthy, 0 degraded, 1 failed" in project.cli("why", "--all").stdout


def test_a_structure_only_run_is_unknown_and_says_what_was_not_checked(talk):
    wakeline.configure(capture="structure")
    try:
        run = talk(*FALSE_SUCCESS)
    finally:
        wakeline.configure(capture="full")
    diagnosis = wakeline.diagnose(run.id)
    assert (diagnosis.health, diagnosis.findings) == ("unknown", [])
    assert diagnosis.unchecked[0]["why"] == "the run holds only structure"
    assert "false_success" in diagnosis.unchecked[0]["patterns"]
    for check in (expect(run).healthy, lambda: expect(run).no_finding("loop")):
        with pytest.raises(AssertionError, match=r"no content|not checked"):
            check()


def test_imported_metadata_is_no_evidence(project):
    messages = [{"role": "user", "content": ASK}, {"role": "assistant", **END}]
    verdict = {"outcome": "failure", "score": 0, "feedback": {"score": 0}, "tags": ["failed"]}
    project.cli("import", project.write("log.jsonl", json.dumps({"messages": messages, **verdict})))
    assert json.loads(project.cli("why", "--json").stdout)["health"] == "healthy"
    project.cli("feedback", "--score=0", "--comment=It is due in June")
    assert "It is due in June" in project.cli("why").stdout
    assert "from 0 (bad) to 1" in project.cli("feedback", "--score=5", status=2).stderr
    assert "no step 9" in project.cli("feedback", "--score=0", "--step=9", status=2).stderr


def test_findings_can_be_asserted_on(talk):
    run = talk(*FALSE_SUCCESS)
    expect(run).finding("false_success", step=1).no_finding("loop")
    with pytest.raises(AssertionError, match="false_success at step 1"):
        expect(run).healthy()
    with pytest.raises(wakeline.UsageError, match="lop"):
        expect(run).finding("lop")
    expect(talk(ASK, LOOK, END)).healthy()


def test_quotes_are_masked_whole_and_harmless(talk, project):
    """R1 and V5, for evidence."""
    secret = "sk-proj-" + "a1B2c3D4" * 6
    error = ValueError(f"\x1b[2J{secret} 图书馆 " + "📚" * 400)
    talk(ASK, ("renew", {}, error), {"content": "It has been renewed."})
    for printed in (project.cli("why").stdout, project.cli("why", "--json").stdout):
        assert "图书馆" in printed
        assert not any(text in printed for text in (secret, "\x1b", "\ufffd"))


def test_a_call_that_the_sdk_retried_leaves_the_run_healthy(talk):
    """S7."""
    with wakeline.run("outer"), fault("llm@1", "rate_limit"):
        talk.play([ASK, END])
    run = talk.store.get()
    assert [step.status for step in run.steps if step.kind == "llm"] == ["error", "ok"]
    assert wakeline.diagnose(run).health == "healthy"


def test_a_run_whose_process_died_ended_part_way(project):
    """P3."""
    source = """
        import os, wakeline
        with wakeline.run("doomed"), wakeline.step("fetch", kind="tool", input="x"):
            wakeline.flush(30)
            os._exit(9)
    """
    project.python(source, status=9)
    diagnosis = json.loads(project.cli("why", "--json").stdout)
    assert (diagnosis["health"], diagnosis["ending"]) == ("failed", "partial")
    assert diagnosis["findings"][0]["step"] == 0


def test_a_setting_diagnoses_each_run_as_it_ends(project):
    source = """
        import wakeline
        for result in ({"error": "barred"}, {"due": "May"}):
            with wakeline.run("renewal") as run:
                wakeline.tool("renew")(lambda: result)()
                run.output = "It has been renewed."
    """
    done = project.python(source, env={"WAKELINE_DIAGNOSE": "1"})
    assert [run.tags for run in project.runs()] == [["health:healthy"], ["health:failed"]]
    [failed] = project.runs(tag="health:failed")
    assert failed.metadata["diagnosis"]["findings"] == [{"pattern": "false_success", "step": 0}]
    assert (done.stdout, done.stderr.count("is failed: false_success")) == ("", 1)


def test_a_health_check_retries_what_is_transient_and_then_gives_up(talk):
    with wakeline.run("loop"):
        checks = []
        for n in range(3):
            talk.play([f"Renew book {n}.", (f"renew_{n}", *FALSE_SUCCESS[1][1:]), FALSE_SUCCESS[2]])
            checks.append(wakeline.check_health())
    assert [check.action for check in checks] == ["retry", "retry", "stop"]
    assert "renew_0 failed, and the agent then claimed success" in checks[0].feedback


def test_a_health_check_sees_only_what_is_new_and_stops_at_what_is_structural(talk):
    with wakeline.run("loop"):
        talk.play(FALSE_SUCCESS)
        assert wakeline.check_health().action == "retry"
        talk.play([ASK, {"content": "Sorry, your account is barred."}])
        assert wakeline.check_health().action == "continue"
        talk.play([ASK, LOOK, LOOK, LOOK, END])
        assert wakeline.check_health().action == "stop"
    outside = wakeline.check_health()
    assert (outside.action, outside.diagnosis) == ("continue", None)


def test_rest_gives_diagnoses_diffs_and_health(talk):
    bad, good = talk(*FALSE_SUCCESS), talk(ASK, LOOK, END)
    with wakeline.serve(open=False) as server, httpx.Client(base_url=server.url) as client:
        assert client.get(f"v1/runs/{bad.id}/diagnosis").json() == wakeline.diagnose(bad).to_dict()
        pair = {"a": bad.id, "b": good.id}
        assert client.get("v1/diff", params=pair).json() == wakeline.diff(bad.id, good.id).to_dict()
        assert client.get("v1/diff", params={**pair, "b": "none"}).status_code == 404
        health = client.get("v1/diagnoses").json()
    assert [sum(it[key] for it in health["periods"]) for key in ("healthy", "failed")] == [1, 1]
    assert health["patterns"] == [{"pattern": "false_success", "runs": 1, "latest": bad.id}]
