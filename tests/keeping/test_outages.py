"""A store that cannot be written to costs the agent nothing, and recording resumes by itself."""

import contextlib
import os
import shutil
import sqlite3
import sys
import tempfile
from pathlib import Path

import pytest

from store_files import doctor

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sets another process's limits")

NOBODY = 65534
# Each takes a step for each line that it reads, and answers without waiting for the store.
AGENTS = {
    "py": f"""
        import os, sys
        from wakeline import event, run
        if len(sys.argv) > 1:
            os.setuid({NOBODY})
        with run("agent"):
            for line in sys.stdin:
                event(line.strip())
                print("done", flush=True)
    """,
    "mjs": f"""
        import {{ createInterface }} from "node:readline";
        import {{ event, run }} from "wakeline";
        if (process.argv.length > 2) process.setuid({NOBODY});
        await run("agent", async () => {{
          for await (const line of createInterface({{ input: process.stdin }})) {{
            event(line);
            console.log("done");
          }}
        }});
    """,
}


@pytest.fixture(params=AGENTS)
def start(request, project):
    def start(*arguments):
        begin = project.start_python if request.param == "py" else project.start_node
        return begin(AGENTS[request.param], *arguments)

    return start


def step(agent, name):
    print(name, file=agent.stdin, flush=True)
    assert agent.stdout.readline() == "done\n"


def stored(project, *names):
    return project.wait_for(lambda run: tuple(step.name for step in run.steps) == names)


def ends_whole(project, agent, *names):
    stored(project, *names)
    agent.stdin.close()
    assert (agent.stderr.read(), agent.wait()) == ("", 0)
    run = project.latest()
    assert (run.status, run.complete) == ("ok", True)


def test_a_read_only_folder(project, start):
    # Root may write anywhere, so its agent becomes a user who can reach only this folder.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        project.store_dir = project.env["WAKELINE_DIR"] = folder / "store"
        folder.chmod(0o555)
        agent = start(*["as nobody"] * (os.getuid() == 0))
        step(agent, "first")
        assert "Permission denied" in agent.stderr.readline()
        step(agent, "second")
        folder.chmod(0o777)
        ends_whole(project, agent, "first", "second")


def test_a_full_disk(project, start):
    import resource

    agent = start()
    step(agent, "before")
    stored(project, "before")
    before = resource.prlimit(agent.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (1, before[1]))
    step(agent, "first")
    assert "File too large" in agent.stderr.readline()
    step(agent, "second")
    resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, before)
    ends_whole(project, agent, "before", "first", "second")
    assert doctor(project)["ok"]


def test_a_locked_database(project, start):
    agent = start()
    step(agent, "before")
    stored(project, "before")
    with contextlib.closing(sqlite3.connect(project.store_dir / "wakeline.db")) as lock:
        lock.execute("BEGIN IMMEDIATE")
        step(agent, "first")
        assert "locked by another process" in agent.stderr.readline()
        step(agent, "second")
    ends_whole(project, agent, "before", "first", "second")


def test_a_store_deleted_in_the_middle_of_a_run(project, start):
    agent = start()
    step(agent, "before")
    stored(project, "before")
    shutil.rmtree(project.store_dir)
    step(agent, "after")
    assert not stored(project, "after").complete
    _, warnings = agent.communicate()
    assert (agent.returncode, warnings.count("\n") <= 1) == (0, True)
    assert doctor(project)["store"]["incomplete_runs"] == 1
