"""A run pauses, its process ends, and another one resumes it."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import store_files
from provider import PATIENCE

FOUND, PAID = "find A1", "pay ada@example.com 250"
APPROVE = ("resume", "--approve", "refund")
SEALED = {"WAKELINE_PROFILE": "production", "WAKELINE_KEY": "a passphrase"}
FORMAT = Path(__file__).parents[1] / "formats/paused-1"


@pytest.mark.parametrize("under_cli", [False, True])
def test_each_side_effect_happens_once(shop, project, provider, effects, under_cli):
    done = project.cli("run", "--", *shop, status=3) if under_cli else project.run(shop, status=3)
    paused = project.latest()
    assert f"wakeline resume {paused.id[:8]} --approve refund" in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert (paused.status, paused.error, paused.steps[-1].status) == ("paused", None, "paused")
    assert paused.steps[-1].input["summary"]["amount"] == 250
    assert 'waits for the approval "refund"' in project.cli("resume", status=2).stderr

    done = project.cli(*APPROVE, "--by", "Ada", "--reason", "it was late")

    assert done.stdout == "Dear ada@example.com\napproved by Ada\nreceipt\n"
    assert (effects(), len(provider.requests)) == ([FOUND, PAID], 1)
    run = project.latest()
    assert (run.status, run.parent, run.session) == ("ok", paused.id, "s1")
    assert [step.source for step in run.steps] == ["replay", "replay", "live", "live"]
    assert run.steps[2].output == {"approved": True, "by": "Ada", "reason": "it was late"}
    assert project.runs(status="paused") == []
    again = project.cli("resume", paused.id, "--approve", "refund", status=2)
    assert f"resumed already, as run {run.id}" in again.stderr
    assert project.cli("replay", run.id).stdout == done.stdout
    assert effects() == [FOUND, PAID]


def test_a_rejection_is_raised_and_recorded(shop, project, effects):
    project.run(shop, status=3)
    done = project.cli("resume", "--reject", "refund", "--reason", "too much")
    assert done.stdout.endswith("rejected: too much\n")
    assert (effects(), project.latest().steps[-1].output["approved"]) == ([FOUND], False)


def test_a_broad_except_gets_no_further(shop, project, provider, effects):
    project.cli("run", "--", *shop, env={"CHANGE": "swallow"}, status=3)
    assert (effects(), len(provider.requests), project.latest().status) == ([FOUND], 1, "paused")
    project.cli(*APPROVE)
    assert effects() == [FOUND, PAID]


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ("argument", "nearest is step 0, which differs at order"),
        ("skip", "asks for the approval without step 1 (llm gpt-4o)"),
        ("unguarded", "tool pay is not in run"),
    ],
)
def test_changed_code_is_refused_and_the_run_stays_paused(shop, project, effects, change, told):
    project.run(shop, status=3)
    paused = project.latest().id
    assert told in project.cli(*APPROVE, env={"CHANGE": change}, status=1).stderr
    assert (effects(), project.store().get(paused).status) == ([FOUND], "paused")
    assert f"only repeats run {paused}" in project.cli(*APPROVE, status=2).stderr
    project.cli("resume", paused, "--approve", "refund")
    assert effects() == [FOUND, PAID]


def test_of_many_resumes_at_once_one_wins(shop, project, effects):
    project.run(shop, status=3)
    command = [sys.executable, "-m", "wakeline", "resume", project.latest().id, "--approve=refund"]
    processes = [project.start(command) for _ in range(4)]
    told = [process.communicate(timeout=PATIENCE)[1] for process in processes]
    assert sorted(process.returncode for process in processes) == [0, 2, 2, 2]
    assert sum("resumed already" in it for it in told) == 3
    assert effects() == [FOUND, PAID]


def test_masked_values_are_kept_sealed_arrive_intact_and_are_erased(shop, project, effects):
    project.env |= SEALED | {"CHANGE": "twice"}
    project.run(shop, status=3)
    assert "ada@" not in project.cli("export", "--all").stdout
    assert b"ada@" not in store_files.raw(project.store_dir)
    project.cli("backup", "copy")
    project.env["WAKELINE_DIR"] = copy = project.path / "copy"

    assert project.cli(*APPROVE, status=3).stdout.startswith("Dear ada@example.com\n")
    project.cli("resume", "--approve", "notify")

    assert effects() == [FOUND, PAID, "notified ada@example.com"]
    assert list((copy / "paused").iterdir()) == []
    assert "ada@" not in project.cli("export", "--all").stdout


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"WAKELINE_PROFILE": "production"}, "step 0 (tool find) is stored masked"),
        ({"WAKELINE_CAPTURE": "structure"}, "keeps no answers"),
        ({"WAKELINE_MAX_STEPS": "1"}, "dropped or cut"),
        ({"WAKELINE_DISABLED": "1"}, "not being stored"),
        (SEALED | {"WAKELINE_HELD_BYTES": "10"}, "its real value was not kept"),
    ],
)
def test_a_run_that_could_not_resume_does_not_pause(shop, project, effects, settings, reason):
    assert reason in project.run(shop, env=settings, status=1).stderr
    project.run(shop, env=settings | {"CHANGE": "swallow"})
    assert effects() == [FOUND, FOUND]


def test_a_paused_run_is_neither_sampled_away_nor_pruned_for_age(shop, project, effects):
    project.run(shop, env={"WAKELINE_SAMPLE_RATE": "0"}, status=3)
    assert "Spared 1 run" in project.cli("prune", "--max-size", "1").stdout
    project.cli(*APPROVE)
    assert effects() == [FOUND, PAID]


@pytest.mark.parametrize(
    ("flags", "paid", "printed"),
    [(["--retry"], 2, "receipt"), (["--set", 'tool:pay="by hand"'], 1, "by hand")],
)
def test_a_run_that_died_asks_about_its_step_in_flight(
    shop, project, effects, flags, paid, printed
):
    project.run(shop, status=3)
    project.cli(*APPROVE, env={"CHANGE": "die"}, status=137)
    assert project.latest().status == "interrupted"
    assert "step 3 (tool pay) was in flight" in project.cli("resume", status=2).stderr
    assert project.cli("resume", *flags).stdout.endswith(f"{printed}\n")
    assert effects() == [FOUND, *[PAID] * paid]


def test_a_replay_of_a_paused_run_pauses_and_cannot_be_resumed(shop, project):
    project.run(shop, status=3)
    project.cli("replay", status=3)
    assert project.latest().status == "paused"
    assert "only repeats" in project.cli(*APPROVE, status=2).stderr


def test_the_first_format_resumes(project):
    shutil.copytree(FORMAT, project.store_dir)
    project.env |= SEALED
    program = """
        import wakeline
        with wakeline.resume("latest", approve="send"), wakeline.run("mail"):
            address = wakeline.tool("find")(lambda: "never")()
            wakeline.approval("send")
            print(address)
    """
    [sealed] = project.store_dir.glob("paused/*.sealed")
    kept = sealed.read_bytes()
    for spoilt, told in [(b"\2" + kept[1:], "Upgrade wakeline"), (kept[:-1], "cannot be opened")]:
        sealed.write_bytes(spoilt)
        assert told in project.python(program, status=1).stderr
    sealed.write_bytes(kept)
    assert project.python(program).stdout == "ada@example.com\n"


def test_json_gives_the_new_run(shop, project):
    project.run(shop, status=3)
    told = json.loads(project.cli(*APPROVE, "--json").stdout)
    assert (told["id"], told["status"], told["report"]["served"]) == (project.latest().id, "ok", 2)
