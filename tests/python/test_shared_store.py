"""Many processes use one store, and the agent may read its files like any others."""

import contextlib
import sqlite3
import sys

import pytest


def integrity(project):
    with contextlib.closing(sqlite3.connect(project.store_dir / "wakeline.db")) as connection:
        return connection.execute("PRAGMA integrity_check").fetchall()


def test_16_processes_create_the_store_at_once(project):
    script = """
        import sys, wakeline
        print("ready", flush=True)
        sys.stdin.read()
        wakeline.event("racer", output=int(sys.argv[1]))
        assert wakeline.flush(30)
    """
    racers = [project.start_python(script, n) for n in range(16)]
    assert [racer.stdout.readline() for racer in racers] == ["ready\n"] * 16
    for racer in racers:
        racer.stdin.close()
    assert [(racer.stderr.read(), racer.wait()) for racer in racers] == [("", 0)] * 16
    assert sorted(run.steps[0].output for run in project.runs()) == list(range(16))
    assert integrity(project) == [("ok",)]


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX locks are the hazard")
@pytest.mark.parametrize(
    "visit",
    [
        "import wakeline; wakeline.Store().runs()",
        "import wakeline; wakeline.event('visitor')",
        "import sqlite3; c = sqlite3.connect('store/wakeline.db'); "
        "c.execute('SELECT * FROM sqlite_schema').fetchall(); c.close()",
    ],
    ids=["reader", "writer", "other SQLite"],
)
def test_an_agent_that_reads_the_stores_files_loses_nothing(project, visit):
    """Closing any descriptor of a file drops the process's POSIX locks on it.

    A visitor would then take itself for the last connection and delete the log, and the agent
    would go on committing to a deleted file. Its abrupt exit leaves no chance to make up for that.
    """
    agent = """
        import os, pathlib, sys, wakeline
        for n in range(3):
            wakeline.event("agent", output=n)
            assert wakeline.flush(30)
            for path in pathlib.Path("store").rglob("*"):
                if path.is_file():
                    path.read_bytes()
            # Not a fork, before which the writer would close its connection.
            command = [sys.executable, "-c", sys.argv[1]]
            visitor = os.posix_spawn(sys.executable, command, os.environ)
            assert os.waitpid(visitor, 0)[1] == 0
            assert os.path.exists("store/wakeline.db-wal"), "the log was deleted under the agent"
        wakeline.event("agent", output=3)
        assert wakeline.flush(30)
        os._exit(0)
    """
    assert project.python(agent, visit).stderr == ""
    assert [run.steps[0].output for run in project.runs(name="agent")] == [3, 2, 1, 0]
    assert len(project.runs(name="visitor")) == (3 if "visitor" in visit else 0)
    assert integrity(project) == [("ok",)]


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX locks are the hazard")
def test_agents_that_read_the_stores_files_while_all_write_lose_nothing(project):
    script = """
        import contextlib, pathlib, wakeline
        with wakeline.run("grep"):
            for n in range(100):
                wakeline.event("tick", output=n)
                wakeline.flush(0)
                for path in pathlib.Path("store").glob("wakeline.db*"):
                    with contextlib.suppress(FileNotFoundError):
                        path.read_bytes()
                if n % 10 == 0:
                    assert wakeline.flush(30)
                    assert wakeline.Store().runs(status="running")
    """
    agents = [project.start_python(script) for _ in range(4)]
    assert [(agent.stderr.read(), agent.wait()) for agent in agents] == [("", 0)] * 4
    outputs = [[step.output for step in run.steps] for run in project.runs()]
    assert outputs == [list(range(100))] * 4
    assert integrity(project) == [("ok",)]
