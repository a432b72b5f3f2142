"""`wakeline prune` deletes what it is told to, and leaves nothing of it in the files."""

import json
import os
import subprocess
import sys

import pytest

from store_files import blocks, decoded, doctor, fragments, noise, raw, remaining, size, sql

# SQLite writes these in eight bytes.
LABELS = "SELECT hash FROM labels WHERE hash >= 1 << 48"


def prune(project, *arguments, **options):
    return json.loads(project.cli("prune", "--json", *arguments, **options).stdout)


def names(project):
    return [run.name for run in reversed(project.store().runs())]


@pytest.fixture
def three(project, record):
    record(("a", {"user": "ada"}, 1), ("b", {"tags": ["beta"]}, 2), ("c", {"user": "ada"}, 3))
    return list(reversed(project.store().runs()))


@pytest.mark.parametrize(
    ("arguments", "left"),
    [
        (lambda runs: ["--user", "ada"], "b"),
        (lambda runs: ["--user", "ada", "--name", "c"], "ab"),
        (lambda runs: [runs[0].id[:10], "latest"], "b"),
        (lambda runs: ["--older-than", runs[2].to_dict()["started_at"]], "c"),
        (lambda runs: ["--older-than", "0s", "--tag", "beta"], "ac"),
        (lambda runs: ["--older-than", "1h", "--max-size", "1GB"], "abc"),
    ],
)
def test_runs_are_chosen_by_filter_id_and_age(project, three, arguments, left):
    gone = [run.id for run in three if run.name not in left]
    before = raw(project.store_dir)
    assert prune(project, "--dry-run", *arguments(three))["runs"] == gone
    assert raw(project.store_dir) == before
    assert prune(project, *arguments(three))["runs"] == gone
    assert names(project) == list(left)


def test_bad_usage_deletes_nothing(project, three):
    for arguments, message in [
        ([], "say which runs to delete"),
        (["--dry-run"], "say which runs to delete"),
        (["--max-size", "big"], '"big" is not a size'),
        (["--older-than", "30"], '"30" is not a time'),
        ([three[0].id, "nonsense"], 'no run matches "nonsense"'),
        (["--interrupted", "--dir", "elsewhere"], "is not a wakeline store"),
    ]:
        assert message in project.cli("prune", *arguments, status=2).stderr
    assert names(project) == list("abc")
    assert not (project.path / "elsewhere").exists()


def test_a_dry_run_lists_the_runs_and_a_prune_counts_them(project, three):
    lines = project.cli("prune", "--user", "ada", "--dry-run").stdout.splitlines()
    assert [line.split()[-1] for line in lines] == ["NAME", "c", "a", "runs."]
    done = project.cli("prune", "--user", "ada")
    assert (done.stdout.startswith("Deleted 2 runs."), done.stderr) == (True, "")


def test_a_size_is_reached_by_deleting_the_oldest_and_the_space_is_returned(project, record):
    record(*[(str(n), {}, noise(n, 100_000)) for n in range(30)])
    pruned = prune(project, "--max-size", "700kB")
    assert pruned["bytes_before"] > 1_500_000
    assert 550_000 < pruned["bytes_after"] == size(project.store_dir) <= 700_000
    assert names(project) == [str(n) for n in range(len(pruned["runs"]), 30)]


def test_shared_content_stays_until_its_last_run_goes(project, record):
    prompt, own = noise("prompt", 5000), noise("own", 5000)
    history = [{"role": "system", "content": prompt}]
    record(("first", {}, [*history, {"content": own}]), ("second", {}, history))
    prune(project, "--name", "first")
    assert project.latest().steps[0].input == history
    assert own.encode() not in decoded(project.store_dir)
    prune(project, "--name", "second")
    for table in ("blocks", "pieces", "runs", "chunks", "labels", "held"):
        assert sql(project.store_dir, f"SELECT * FROM {table}") == []


def test_a_users_text_and_hashes_are_gone_from_every_file(project, listener):
    """Small commits of mixed sizes make SQLite move rows about, which leaves copies of them."""
    folder, say = project.store_dir, listener()
    assert say("keeps the write-ahead log in place")
    project.python("""
        import os, random, wakeline
        random.seed(1)
        for n in range(400):
            user = random.choice(["ada", "bob"])
            with wakeline.run("chat", user=user, request_id=n, tags=[f"{n}-{k}" for k in range(9)]):
                wakeline.event("said", input=f"{user} says " + random.randbytes(n * 4).hex())
            assert wakeline.flush(30)
        os._exit(0)
    """)
    (folder / "cache").mkdir()
    for name in ("cache/words", "index.db", "index.db-wal"):
        (folder / name).write_text("ada says")

    def traces():
        labels = {hash.to_bytes(8, "big", signed=True) for (hash,) in sql(folder, LABELS)}
        pieces = {hash[:8] for (hash,) in sql(folder, "SELECT hash FROM pieces")}
        return labels | pieces | {part for data in blocks(folder) for part in fragments(data)}

    before = traces()
    assert b"ada says" in decoded(folder)
    assert len(prune(project, "--user", "ada")["runs"]) > 150

    assert b"ada says" not in decoded(folder) + raw(folder)
    kept = b"".join(blocks(folder))
    assert [part for part in remaining(folder, before - traces()) if part not in kept] == []
    assert {run.steps[0].input[:8] for run in project.runs(name="chat")} == {"bob says"}
    assert say("goes on")
    assert doctor(project)["store"]["is_erasing"] is False


def test_the_users_files_beside_a_store_are_left_alone(project, record):
    files = [project.write(f"store/{name}", "mine") for name in ("index.js", "cache/page")]
    record(("a", {}, 1))
    search = project.write("store/cache/search-1.db", "words")
    prune(project, "latest")
    assert not search.exists()
    assert [path.read_text() for path in files] == ["mine", "mine"]


def test_a_running_run_is_spared_until_its_process_dies(project):
    agent = project.start_python("""
        import sys, wakeline
        wakeline.event("finished")
        with wakeline.run("hung"):
            sys.stdin.read()
    """)
    hung = project.wait_for(lambda run: run.name == "hung")
    assert prune(project, "--interrupted")["runs"] == []
    pruned = prune(project, hung.id, "--max-size", "1")
    assert (pruned["runs"], pruned["spared"]) == ([], [hung.id])
    agent.kill()
    agent.wait()
    assert prune(project, "--interrupted")["runs"] == [hung.id]
    assert names(project) == ["finished"]


def test_late_steps_of_a_deleted_run_are_refused_and_its_content_can_be_stored_again(project):
    agent = project.start_python(
        """
        import contextvars, sys, wakeline
        with wakeline.run("forgotten"):
            wakeline.event("said", input=sys.argv[1])
            inside = contextvars.copy_context()
        sys.stdin.read()
        inside.run(wakeline.event, "late", input="late words")
        wakeline.event("again", input=sys.argv[1])
        """,
        text := noise(1, 1000),
    )
    project.wait_for(lambda run: run.status == "ok")
    prune(project, "latest")
    assert agent.communicate() == ("", "")
    assert [(run.name, run.steps[0].input) for run in project.runs()] == [("again", text)]
    assert b"late words" not in decoded(project.store_dir)


def test_a_prune_waits_for_a_reader_and_any_prune_finishes_one_that_was_killed(project, record):
    folder = project.store_dir
    record(("secret", {}, noise(1, 3000)), ("other", {}, 1))
    parts = fragments(blocks(folder)[0][100:1000])
    reader = project.start_python("""
        import sqlite3, sys
        connection = sqlite3.connect("store/wakeline.db")
        connection.execute("BEGIN")
        print(*connection.execute("SELECT count(*) FROM runs").fetchone(), flush=True)
        sys.stdin.read()
    """)
    assert reader.stdout.readline() == "2\n"
    pruner = project.start([sys.executable, "-m", "wakeline", "prune", "--name", "secret"])
    project.wait_for(lambda _: names(project) == ["other"])
    assert doctor(project)["store"]["is_erasing"]
    assert (pruner.poll(), bool(remaining(folder, parts))) == (None, True)
    for process in (pruner, reader):
        process.kill()
        process.wait()
    assert prune(project, "--name", "secret")["runs"] == []
    assert remaining(folder, parts) == set()
    assert not doctor(project)["store"]["is_erasing"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_is_shown_on_a_terminal(project, three):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "wakeline", "prune", "latest", "--json"]
    printed = subprocess.check_output(command, env=project.env, stderr=terminal)
    shown = os.read(screen, 10_000)
    for descriptor in (screen, terminal):
        os.close(descriptor)
    assert json.loads(printed)["runs"] == [three[2].id]
    assert b"\rdeleting runs 0%" in shown
    assert shown.endswith(b" \r")
