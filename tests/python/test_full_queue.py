"""An agent that outruns the writer costs bounded memory, and any loss is declared."""

import contextlib
import sqlite3
import sys

import pytest

FLOOD = """
    import resource, sys, wakeline
    with wakeline.run("flood"):
        wakeline.flush(30)
        print("ready", flush=True)
        sys.stdin.readline()
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for n in range(3000):
            wakeline.event("large", output="x " * 50_000)
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before, flush=True)
        sys.stdin.readline()
    wakeline.flush(30)
    with wakeline.run("calm"):
        wakeline.event("small")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory in Linux's units")
def test_a_full_queue_drops_steps_warns_once_and_marks_the_run(project):
    agent = project.start_python(FLOOD, env={"WAKELINE_QUEUE_BYTES": 1_000_000})
    assert agent.stdout.readline() == "ready\n"
    with contextlib.closing(sqlite3.connect(project.store_dir / "wakeline.db")) as lock:
        lock.execute("BEGIN IMMEDIATE")
        print(file=agent.stdin, flush=True)
        growth_kb = int(agent.stdout.readline())
    _, stderr = agent.communicate("\n")

    assert growth_kb < 30_000, "300 MB went through a queue of 1 MB"
    assert (agent.returncode, stderr.count("wakeline: ")) == (0, 1)
    calm, flood = project.runs()
    assert (flood.status, flood.complete, calm.complete) == ("ok", False, True)
    assert 0 < len(flood.steps) < 3000
    assert {step.status for step in flood.steps} == {"ok"}


def test_a_blocking_queue_loses_nothing(project):
    done = project.python("""
        import wakeline
        wakeline.configure(queue_bytes=20_000, on_full="block")
        with wakeline.run("flood"):
            for n in range(300):
                wakeline.event("large", input="x " * 2000, output=n)
            wakeline.event("larger than the queue", input="x " * 50_000, output=300)
    """)
    run = project.latest()
    assert (run.complete, done.stderr) == (True, "")
    assert [step.output for step in run.steps] == list(range(301))
