"""`wakeline replay` and `wakeline export`."""

import json
import sys

import pytest

from provider import chat


def sources(run):
    return [(step.kind, step.source) for step in run.steps]


@pytest.mark.parametrize(("first", "second"), [("python", "node"), ("node", "python")])
def test_a_recording_replays_in_the_other_language(agents, project, provider, first, second):
    assert project.cli("run", "--", *agents[first], "Book it").stdout == "booking R63\nSeat 4-17.\n"
    original = project.latest()
    project.cli("export", "-o", "recordings/book.jsonl")
    provider.close()

    offline = {"OPENAI_API_KEY": None, "OPENAI_BASE_URL": "http://127.0.0.1:9/v1"}
    done = project.cli(
        "replay", "recordings/book.jsonl", "--", *agents[second], "Book it", env=offline
    )
    assert done.stdout == "Seat 4-17.\n"
    assert "3 served, 0 live, 0 unused; saved 34 tokens, $0.00016 and " in done.stderr
    run = project.latest()
    assert (run.name, run.status, run.parent, run.output) == (
        "support",
        "ok",
        original.id,
        original.output,
    )
    assert sources(run) == [("llm", "replay"), ("tool", "replay"), ("llm", "replay")]


def test_the_recorded_command_is_rerun_in_its_folder_and_a_replay_replays(agent, project, provider):
    (project.path / "elsewhere").mkdir()
    for _ in range(2):
        assert project.cli("replay", cwd=project.path / "elsewhere").stdout == "Seat 4-17.\n"
    assert not provider.requests


def test_a_command_that_someone_else_recorded_is_not_rerun(agent, project):
    other_user = {"XDG_STATE_HOME": project.path / "other"}
    done = project.cli("replay", env=other_user, status=2)
    assert "recorded by another user or machine" in done.stderr
    project.cli("export", "-o", "book.jsonl")
    assert str(project.path) not in (project.path / "book.jsonl").read_text()
    done = project.cli("replay", "book.jsonl", env={"WAKELINE_DIR": "empty"}, status=2)
    assert ("it names no command" in done.stderr, done.stdout, len(project.runs())) == (True, "", 1)


def test_a_changed_prompt_misses_and_says_where(agent, project, provider):
    done = project.cli("replay", "--", *agent, "Book that", status=1)
    lines = (
        "nearest is step 0, which differs at messages[0].content\n    - Book it\n    + Book that\n"
    )
    assert "wakeline: replay miss: model call 1 is not in run " in done.stderr
    assert lines in done.stderr
    assert (project.latest().error["type"], provider.requests) == ("ReplayMiss", [])
    original = project.runs()[-1].id
    assert f"which missed. What it replayed is {original}" in project.cli("replay", status=1).stderr
    project.cli("replay", original, "--ignore", "messages[0].content", "--", *agent, "Book that")


@pytest.mark.parametrize(
    ("flags", "printed", "expected"),
    [
        (["--from", "1"], "booking R63\nSeat 4-17.\n", ["replay", "live", "live"]),
        (
            ["--from", "llm@2", "--set", 'tool:book={"seat": "1-1"}'],
            "Seat 1-1.\n",
            ["replay", "mock", "live"],
        ),
        (
            ["--from", "tool", "--edit", '1={"train": "R61"}'],
            "booking R61\nSeat 4-17.\n",
            ["replay", "live", "live"],
        ),
        (["--live", "llm"], "Seat 4-17.\n", ["live", "replay", "live"]),
        (["--live", "tool"], "booking R63\nSeat 4-17.\n", ["replay", "live", "replay"]),
        (["--set", 'llm@2="Sold out."'], "Sold out.\n", ["replay", "replay", "mock"]),
        (["--fault", "llm@1=rate_limit"], "Seat 4-17.\n", ["fault", "replay", "replay", "replay"]),
    ],
)
def test_only_what_is_asked_for_goes_live(agent, project, provider, flags, printed, expected):
    assert project.cli("replay", *flags).stdout == printed
    run = project.latest()
    assert [step.source for step in run.steps] == expected
    assert len(provider.requests) == sources(run).count(("llm", "live"))


def test_a_set_result_alone_lets_nothing_go_live(agent, project, provider):
    done = project.cli("replay", "--set", 'tool={"seat": "1-1"}', status=1)
    assert ("differs at messages[2].content.seat" in done.stderr, provider.requests) == (True, [])


def test_repeats_are_counted_by_outcome(agent, project, provider):
    provider.reply(chat("No."), chat("Yes."), chat("Yes."))
    report = json.loads(project.cli("replay", "--from", "2", "--repeat", "3", "--json").stdout)
    assert report["outcomes"] == [
        {"outcome": 'ok: [book] "Yes."', "count": 2},
        {"outcome": 'ok: [book] "No."', "count": 1},
    ]
    assert [run["report"]["served"] for run in report["runs"]] == [2, 2, 2]


def test_unused_answers_are_listed_and_can_fail(agent, project):
    listed = "step 0 (llm gpt-4o), step 1 (tool book), step 2 (llm gpt-4o)"
    assert listed in project.cli("replay", "--", "true").stderr
    assert (
        listed
        in project.cli("replay", project.runs()[-1].id, "--strict", "--", "true", status=1).stderr
    )
    project.cli("replay", project.runs()[-1].id, "--", "sh", "-c", "exit 7", status=7)


def test_two_processes_use_each_answer_once(agent, project):
    twice = f"{' '.join(agent)} 'Book it'; {' '.join(agent)} 'Book it'"
    done = project.cli("replay", "--", "sh", "-c", twice, status=1)
    assert done.stdout == "Seat 4-17.\n"
    assert "the answers to this same request are used up" in done.stderr


def test_later_runs_of_the_program_are_replayed_too(project):
    script = project.write(
        "two.py",
        """
        import wakeline
        pay = wakeline.tool("pay")(lambda amount: print("paying") or amount)
        for amount in (1, 2):
            with wakeline.run("order"):
                print(pay(amount))
        """,
    )
    project.cli("run", "--", sys.executable, script)
    first = project.runs()[-1]
    done = project.cli("replay", first.id, "--strict", "--", sys.executable, script)
    assert (done.stdout, len(project.runs())) == ("1\n2\n", 4)


def test_inferred_tools_are_announced(agents, project):
    script = project.path / "agent.mjs"
    script.write_text(script.read_text().replace('tool("book", ', "("))
    project.cli("run", "--", *agents["node"], "Book it")
    done = project.cli("replay")
    assert "has inferred tools, which will really execute: book" in done.stderr
    assert done.stdout == "booking R63\nSeat 4-17.\n"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--from", "9"], "no step of run"),
        (["--from", "tol:book"], "it must start with a kind"),
        (["--set", "1=yes"], "a string needs its quotes"),
        (["--edit", "1=[1]"], "must be an object"),
        (["--fault", "tool=refuse"], "refuse is no fault of tool steps"),
        (["--fault", "llm=error:2"], "probability is from 0 to 1"),
        (["--live", "memory"], "live takes llm, tool, http, judge and user"),
        (["--ignore", "/(/"], "is not a valid pattern"),
        (["missing.jsonl"], "there is no recording missing.jsonl"),
    ],
)
def test_wrong_usage_runs_nothing(project, flags, cause):
    project.python("import wakeline; wakeline.event('hello', kind='tool')")
    done = project.cli("replay", *flags, "--", "echo", "ran", status=2)
    assert (cause in done.stderr, done.stdout, len(project.runs())) == (True, "", 1), done.stderr


def test_a_rule_that_meets_no_step_fails_the_replay(agent, project):
    done = project.cli("replay", "--fault", "tool:bok=timeout", status=1)
    assert "the fault for tool:bok met no such step" in done.stderr


def test_a_miss_after_a_change_names_the_flag_and_the_list_names_the_parent(agent, project):
    original = project.latest().id
    done = project.cli("replay", "--set", 'tool:book={"seat": "1"}', status=1)
    assert "add --live-on-miss llm" in done.stderr
    assert f"support (from {original[:8]})" in project.cli("list").stdout


def test_a_rule_for_an_inferred_tool_is_refused_before_anything_runs(agents, project):
    source = (project.path / "agent.mjs").read_text().replace('tool("book", async', "(async")
    project.cli("run", "--", "node", project.write("plain.mjs", source), "Book it")
    for rule in (["--set", "tool:book={}"], ["--fault", "1=timeout"]):
        done = project.cli("replay", *rule, status=2)
        assert (done.stdout, "is inferred" in done.stderr) == ("", True)


def test_slips_get_a_hint(agent, project):
    assert "goes after --" in project.cli("replay", "latest", *agent, status=2).stderr
    assert "Try -- node agent.mjs" in project.cli("run", "agent.mjs", status=127).stderr
    run = project.runs(name="support")[0].id
    assert 'Did you mean "book"' in project.cli("show", run, "--step=tool:bok", status=2).stderr
    project.cli("export", run, "-o", "run.html")
    assert (project.path / "run.html").read_text().lower().startswith("<!doctype html")
