"""Writers that are killed or crowded lose nothing that they were told is stored."""

import concurrent.futures
import json
import os
import random
import sys
import threading
import time

import pytest

from store_files import decoded, doctor, noise

KILLS = int(os.environ.get("CRASH_KILLS", 6))
# Runs that are kept and runs that are pruned build on the same pieces, in either order.
PYTHON = """
    import itertools, json, sys, wakeline
    name, messages = sys.argv[1], json.load(open("messages.json"))
    for n in itertools.count():
        for kind in ("junk", "kept"):
            with wakeline.run(kind, request_id=f"{name}-{n}"):
                for end in range(1, 5):
                    own = {"content": f"{name}-{n} " * 80}
                    wakeline.event("turn", input=[messages[n % 50], own, *messages[:end]])
                wakeline.event("end", output=f"{kind} words")
            assert wakeline.flush(30)
        print(n, flush=True)
"""
NODE = """
    import { readFileSync, writeSync } from "node:fs";
    import { event, flush, run } from "wakeline";
    const [name, messages] = [process.argv[2], JSON.parse(readFileSync("messages.json"))];
    for (let n = 0; ; n++) {
      for (const kind of ["junk", "kept"]) {
        run(kind, { requestId: `${name}-${n}` }, () => {
          const own = { content: `${name}-${n} `.repeat(80) };
          for (let end = 1; end < 5; end++)
            event("turn", { input: [messages[n % 50], own, ...messages.slice(0, end)] });
          event("end", { output: `${kind} words` });
        });
        if (!(await flush(30))) process.exit(1);
      }
      writeSync(1, `${n}\\n`);
    }
"""
MESSAGES = [{"role": "user", "content": noise(n, 100 + 97 * n)} for n in range(50)]


def prune_until(stop, project):
    """Every other prune is killed too."""
    chance = random.Random(1)
    while not stop.is_set():
        pruner = project.start([sys.executable, "-m", "wakeline", "prune", "--name", "junk"])
        if chance.random() < 0.5:
            time.sleep(chance.uniform(0, 0.5))
            pruner.kill()
        assert pruner.communicate()[1] == ""


@pytest.mark.parametrize("pruning", [False, True], ids=["alone", "beside prune"])
def test_writers_killed_at_random_moments(project, pruning):
    project.write("messages.json", json.dumps(MESSAGES))
    project.python("import wakeline; wakeline.event('first')")
    chance, stop, flushed = random.Random(2), threading.Event(), set()
    with concurrent.futures.ThreadPoolExecutor() as pool:
        pruner = pool.submit(prune_until if pruning else lambda *_: None, stop, project)
        try:
            for turn in range(KILLS // 2):
                writers = {
                    f"py{turn}": project.start_python(PYTHON, f"py{turn}"),
                    f"js{turn}": project.start_node(NODE, f"js{turn}"),
                }
                for name, writer in chance.sample(list(writers.items()), 2):
                    first = writer.stdout.readline()
                    time.sleep(chance.uniform(0, 0.15))
                    writer.kill()
                    flushed |= {f"{name}-{n}" for n in (first + writer.stdout.read()).split()}
                    assert (first, writer.communicate()[1]) == ("0\n", "")
                assert doctor(project)["ok"]
        finally:
            stop.set()
        pruner.result()

    if pruning:
        project.cli("prune", "--name", "junk")
        assert b"junk words" not in decoded(project.store_dir)
    kept = {run.request_id: run for run in project.runs(name="kept")}
    for name in flushed:
        start = [MESSAGES[int(name.split("-")[1]) % 50], {"content": f"{name} " * 80}]
        run = kept[name]
        assert (run.status, run.complete, run.steps[4].output) == ("ok", True, "kept words")
        assert [step.input for step in run.steps[:4]] == [start + MESSAGES[:n] for n in range(1, 5)]


def test_eight_processes_write_100_000_steps_while_a_ninth_reads(project):
    project.python("import wakeline; wakeline.event('first')")
    reader = project.start_python("""
        import itertools, sys, threading, time, wakeline
        waiting = threading.Thread(target=sys.stdin.read)
        waiting.start()
        store = wakeline.Store()
        for reads in itertools.count(1):
            for run in store.runs(name="job", limit=1):
                outputs = [step.output for step in store.get(run.id).steps if step.status == "ok"]
                assert outputs == list(range(len(outputs)))
            if not waiting.is_alive():
                break
            time.sleep(0.02)
        print(reads)
    """)
    python = """
        import wakeline
        for _ in range(50):
            with wakeline.run("job"):
                for n in range(250):
                    wakeline.event("tick", output=n)
            assert wakeline.flush(60)
    """
    node = """
        import { event, flush, run } from "wakeline";
        for (let job = 0; job < 50; job++) {
          run("job", () => { for (let n = 0; n < 250; n++) event("tick", { output: n }); });
          if (!(await flush(60))) process.exit(1);
        }
    """
    writers = [project.start_python(python) for _ in range(4)]
    writers += [project.start_node(node) for _ in range(4)]
    assert [(writer.communicate()[1], writer.returncode) for writer in writers] == [("", 0)] * 8
    reads, errors = reader.communicate()
    assert (int(reads or 0) > 1, errors) == (True, "")

    runs = project.runs(name="job")
    assert [(run.status, run.complete) for run in runs] == [("ok", True)] * 400
    assert all([step.output for step in run.steps] == list(range(250)) for run in runs)
    assert doctor(project)["ok"]


@pytest.mark.parametrize("language", ["python", "node"])
def test_an_abrupt_exit_keeps_the_step_in_flight(project, language):
    if language == "python":
        agent = project.start_python("""
            import os, sys, wakeline
            with wakeline.run("job"):
                wakeline.tool("quit")(lambda: (sys.stdin.read(), os._exit(9)))()
        """)
    else:
        agent = project.start_node("""
            import { readFileSync } from "node:fs";
            import { run, tool } from "wakeline";
            run("job", tool("quit", () => (readFileSync(0), process.reallyExit(9))));
        """)
    project.wait_for(lambda run: run.steps)
    agent.communicate()
    run = project.latest()
    assert (agent.returncode, run.status, run.steps[0].status) == (9, "interrupted", "interrupted")
