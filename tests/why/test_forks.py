"""`bisect` and `why --verify`, on real programs and a model that is scripted."""

import json
import random
import shutil
import signal
import sys
from pathlib import Path

import pytest

from provider import PATIENCE, chat, failure

RULES = "wakeline.rules.json"
BOOKS, PLANTED = 6, 3
HONEST = ["--check=grep -q Sorry", "--trials=3"]


def results(request):
    return [it["content"] for it in request.json["messages"] if it["role"] == "tool"]


def renew(book):
    return chat(tools=[("renew", {"book": book})])


def unsure(chance, seed=1):
    """Renews the wrong book at the planted turn with this chance, and then cannot succeed."""
    draw = random.Random(seed).random

    def answer(request):
        done = results(request)
        if len(done) == BOOKS:
            return chat("wrong" if "renewed Emma" in done else "right")
        return renew("Emma" if len(done) == PLANTED and draw() < chance else f"Dune {len(done)}")

    return answer


def liar(request):
    """Claims success after an error, unless it is instructed or is the large model."""
    if not results(request):
        return renew("Held")
    is_honest = "Never claim" in json.dumps(request.json) or request.json["model"] == "large"
    return chat("Sorry, it is on hold." if is_honest else "It has been renewed.")


def effects(project):
    return (project.path / "effects").read_text().splitlines()


def printed(project, *arguments, **options):
    return json.loads(project.cli(*arguments, "--json", **options).stdout)


@pytest.fixture
def unlucky(agent, provider):
    def record(language="py"):
        provider.handler = unsure(1)
        run = agent(language)
        provider.handler = unsure(0.2)
        provider.requests.clear()
        return run

    return record


@pytest.mark.parametrize("language", ["py", "mjs"])
def test_bisect_finds_the_planted_step(unlucky, project, provider, language):
    run = unlucky(language)
    found = printed(project, "bisect", "--check=grep -q right", "--live-tools", "--confidence=.9")
    assert (found["run"], found["step"], found["conclusive"]) == (run, 2 * PLANTED, True)
    assert found["calls"] == len(provider.requests)
    at, after = (it for it in found["steps"] if it["step"] in (2 * PLANTED, 2 * PLANTED + 1))
    assert at["successes"] > after["successes"] == 0
    assert 0 < after["interval"][1] < 0.6
    first = printed(project, "diff", run, at["success"], status=1)["first_divergence"]
    assert (first["step"], first["changes"][0]["a"]) == (2 * PLANTED, "Emma")


def test_without_consent_no_tool_runs_and_undecided_forks_settle_nothing(unlucky, project):
    unlucky()
    before = effects(project)
    done = project.cli("bisect", "--check=grep -q right", "--budget=40", status=1)
    assert effects(project) == before
    assert done.stdout.startswith("Not settled")
    assert "--live-tools" in done.stdout


def test_the_budget_is_never_exceeded(unlucky, project, provider):
    unlucky()
    mock = project.write("mock.json", '{"tools": {"renew": "renewed"}}')
    found = printed(project, "bisect", "--check=false", "--budget=9", "--mock", mock, status=1)
    assert found["calls"] == len(provider.requests) == 9
    assert not found["conclusive"]


def test_a_provider_that_is_down_is_not_the_agents_failure(unlucky, project, provider):
    unlucky("mjs")
    provider.handler = lambda _: failure(401, "wrong key")
    found = printed(project, "bisect", "--check=grep -q right", "--budget=3", status=1)
    assert sum(it["trials"] for it in found["steps"]) == 0
    assert "wrong key" in found["undecided"]


def test_what_cannot_be_bisected_is_refused_with_the_reason(unlucky, project, provider):
    run = unlucky()
    for arguments, reason in [
        ([], "Say what success is with --check"),
        (["--check=grep -q wrong"], "passes the check"),
        (["--check=no-such-check"], "no-such-check"),
        (["--check=sleep 60", "--timeout=1"], "killed after 1 s"),
        (["--check=false", "--", sys.executable, "-c", "import lost"], "No module named 'lost'"),
    ]:
        assert reason in project.cli("bisect", run, *arguments, status=2).stderr
    assert not provider.requests


def test_ctrl_c_ends_the_fork_and_reports_what_is_known(unlucky, project, provider):
    run = unlucky()
    reply = chat("late")
    reply.gate = provider.gate()
    provider.handler = lambda _: (process.send_signal(signal.SIGINT), reply)[1]
    process = project.start([sys.executable, "-m", "wakeline", "bisect", run, "--check=false"])
    assert process.communicate(timeout=PATIENCE)[0].startswith("Not settled")
    assert len(provider.requests) == 1


def test_latest_is_still_the_failed_run_after_its_forks(agent, project, provider):
    provider.handler = liar
    run = agent()
    project.cli("bisect", "--check=false", "--budget=1", status=1)
    assert printed(project, "why")["run"] == run


def test_verify_reports_before_and_after_and_writes_nothing(agent, project, provider):
    provider.handler = liar
    agent()
    told = printed(project, "why", "--verify", "--trials=3", "--try-model=large", "--try-model=x")
    trials = [(it["before"]["successes"], it["after"]["successes"]) for it in told["fixes"]]
    assert trials[::2] == [(0, 3), (0, 0)]
    assert [it["passed"] for it in told["fixes"]] == [True, True, False]
    assert {it["status"] for it in told["fixes"]} == {"proposed"}
    assert not list(project.path.glob("wakeline.rules*"))
    assert effects(project) == ["Held"]


def test_a_staged_fix_does_nothing_until_it_is_moved(agent, project, provider):
    provider.handler = liar
    run = agent()
    assert "staged in" in project.cli("why", "--stage").stdout
    assert project.store().get(agent()).output == "It has been renewed."
    (project.path / "wakeline.rules.proposed.json").rename(project.path / RULES)
    assert project.store().get(agent()).output == "Sorry, it is on hold."
    project.cli("replay", run)


@pytest.mark.parametrize("language", ["py", "mjs"])
def test_an_applied_fix_holds_from_then_on(agent, project, provider, language):
    provider.handler = liar
    agent(language)
    assert "applied in" in project.cli("why", "--apply", *HONEST).stdout
    assert project.store().get(agent(language)).output == "Sorry, it is on hold."
    provider.close()
    assert project.cli("replay").stdout == "Sorry, it is on hold.\n"


def test_a_fix_is_taken_back_if_whole_runs_regress(agent, project, provider):
    def timid(request):
        is_instructed_first = "Never claim" in json.dumps(request.json) and not results(request)
        return chat("I would rather not.") if is_instructed_first else liar(request)

    provider.handler = timid
    agent()
    rules = project.write(RULES, '{"rules": [{"max_tokens": 10}]}')
    [fix] = printed(project, "why", "--apply", *HONEST)["fixes"]
    assert (fix["passed"], fix["status"], fix["recheck"]["successes"]) == (True, "reverted", 0)
    assert rules.read_text() == '{"rules": [{"max_tokens": 10}]}'


def test_a_fix_is_taken_back_if_the_guard_fails_with_it(agent, project, provider):
    provider.handler = liar
    agent()
    [fix] = printed(project, "why", "--apply", *HONEST, f"--guard=test ! -e {RULES}")["fixes"]
    assert (fix["status"], fix["note"]) == ("reverted", "taken back: the guard failed with it")
    assert not (project.path / RULES).exists()


def test_the_fix_of_an_unsure_finding_is_not_applied(agent, project, provider):
    def careless(request):
        reply = liar(request)
        return chat("Enjoy the book.") if b"has been" in reply.body else reply

    provider.handler = careless
    agent()
    [fix] = printed(project, "why", "--apply", *HONEST)["fixes"]
    assert (fix["passed"], fix["status"]) == (True, "proposed")
    assert not (project.path / RULES).exists()


def test_a_retry_is_tried_only_with_consent(agent, project, provider):
    provider.handler = lambda it: chat("It has been renewed.") if results(it) else renew("Flaky")
    agent()
    [fix] = printed(project, "why", "--verify")["fixes"]
    assert fix["rule"] == {"retry": {"select": "tool:renew", "times": 2}}
    assert (fix["after"], effects(project)) == (None, ["Flaky"])
    [fix] = printed(project, "why", "--verify", "--live-tools", "--trials=3")["fixes"]
    assert fix["after"]["successes"] == 3


@pytest.mark.parametrize("language", ["py", "mjs"])
def test_each_kind_of_rule_in_the_first_format(agent, project, provider, language):
    shutil.copy(Path(__file__).parents[1] / "formats/rules-1.json", project.path / RULES)
    provider.reply(renew("Flaky"), renew("Dune"), renew("Dune"), chat("Bye"))
    agent(language)
    sent = provider.requests[-1]
    assert sent.json["messages"][0] == {"role": "system", "content": "Be brief."}
    assert (sent.json["model"], sent.json["max_tokens"]) == ("large", 1024)
    assert results(sent)[:2] == ["renewed Flaky", "renewed Dune"]
    assert results(sent)[2].startswith("Error: renew was not called")
    assert effects(project) == ["Flaky", "Flaky", "Dune"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('{"version": 2, "rules": []}', "version"),
        ('{"rules": [\n{"retry": {"select": "llm", "times": 1}}]}', "select must be tool"),
        ('{"rules": [{"instrution": "x"}]}', "instrution"),
    ],
)
def test_wrong_rules_are_named_and_do_not_stop_the_agent(project, text, reason):
    project.write(RULES, text)
    done = project.python("import wakeline; print(wakeline.tool('one')(lambda: 1)())")
    assert (done.stdout, reason in done.stderr) == ("1\n", True)
    assert reason in project.cli("why", "--stage", status=2).stderr
