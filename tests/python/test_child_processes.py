"""Forked and spawned children store their own runs, once each."""

import collections
import multiprocessing
import os

import pytest

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
start_methods = pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())

WORKERS = """
    import concurrent.futures, multiprocessing, sys, wakeline

    {preamble}

    @wakeline.run
    def work(n):
        wakeline.event("inside", output=n)
        return n

    if __name__ == "__main__":
        wakeline.event("parent")
        context = multiprocessing.get_context(sys.argv[1])
        {body}
"""
BODIES = {
    "processes": """
        children = [context.Process(target=work, args=[n]) for n in range(4)]
        [child.start() for child in children]
        [child.join() for child in children]
    """,
    "terminated pool": """
        with context.Pool(2) as pool:
            assert pool.map(work, range(4)) == [0, 1, 2, 3]
    """,
    "joined pool": """
        pool = context.Pool(2)
        pool.map(work, range(4))
        pool.close()
        pool.join()
    """,
    "executor": """
        with concurrent.futures.ProcessPoolExecutor(2, context) as pool:
            list(pool.map(work, range(4)))
    """,
}


def work_done(project):
    return sorted((run.output, run.status, len(run.steps)) for run in project.runs(name="work"))


@start_methods
@pytest.mark.parametrize("body", BODIES)
def test_multiprocessing_children_store_their_runs(project, method, body):
    done = project.python(WORKERS.format(preamble="", body=BODIES[body]), method)
    assert work_done(project) == [(n, "ok", 1) for n in range(4)]
    assert len(project.runs(name="parent")) == 1
    assert "wakeline" not in done.stderr


@start_methods
@pytest.mark.parametrize("body", ["processes", "terminated pool"])
def test_children_that_record_while_importing_store_their_runs(project, method, body):
    project.python(WORKERS.format(preamble="wakeline.event('import')", body=BODIES[body]), method)
    assert work_done(project) == [(n, "ok", 1) for n in range(4)]


@needs_fork
@pytest.mark.parametrize("earlier", [[], ["early"]], ids=["first", "second"])
def test_a_thread_that_outlives_a_childs_target_is_stored(project, earlier):
    project.python(f"""
        import multiprocessing, threading, wakeline

        def late():
            threading.main_thread().join()
            wakeline.event("late")

        def target():
            for name in {earlier}:
                wakeline.event(name)
            threading.Thread(target=late).start()

        multiprocessing.get_context("fork").Process(target=target).start()
    """)
    assert [run.name for run in project.runs()] == ["late", *earlier]


@needs_fork
def test_forking_while_the_writer_is_busy_loses_and_repeats_nothing(project):
    project.python("""
        import os, sys, threading, wakeline

        wakeline.configure(on_full="block", queue_bytes=200_000)
        stop = threading.Event()

        def keep_busy():
            with wakeline.run("busy") as run:
                run.output = 0
                while not stop.wait(0.001):
                    for _ in range(10):
                        wakeline.event("tick", input=os.urandom(500).hex(), output=run.output)
                        run.output += 1
                    wakeline.flush(0)

        thread = threading.Thread(target=keep_busy)
        thread.start()
        for n in range(20):
            wakeline.event("parent", output=n)
            child = os.fork()
            if child == 0:
                wakeline.event("child", output=n)
                sys.exit()
            assert os.waitpid(child, 0)[1] == 0
        stop.set()
        thread.join()
    """)
    outputs = collections.defaultdict(list)
    for run in reversed(project.runs()):
        assert (run.status, run.complete) == ("ok", True)
        outputs[run.name] += [step.output for step in run.steps]
    ticks = project.runs(name="busy")[0].output
    assert outputs == {"parent": [*range(20)], "child": [*range(20)], "busy": [*range(ticks)]}


@needs_fork
def test_a_child_forked_inside_a_run_adds_to_it_and_does_not_end_it(project):
    project.python("""
        import os, sys, wakeline
        with wakeline.run("shared") as run, wakeline.step("fork"):
            if os.fork() == 0:
                wakeline.event("child")
                sys.exit(3)
            os.wait()
            assert wakeline.Store().get(run.id).status == "running"
            wakeline.event("parent")
    """)
    [run] = project.runs()
    assert (run.status, run.complete) == ("ok", True)
    steps = [(step.name, step.parent, step.status) for step in run.steps]
    assert steps == [("fork", None, "ok"), ("child", 0, "ok"), ("parent", 0, "ok")]


@needs_fork
def test_a_living_child_does_not_keep_its_dead_parents_run_running(project):
    parent = project.start_python("""
        import os, sys, wakeline
        with wakeline.run("parent"):
            wakeline.flush(30)
            if os.fork() == 0:
                print("forked", flush=True)
                sys.stdin.read()
            os._exit(0)
    """)
    assert (parent.stdout.readline(), parent.wait()) == ("forked\n", 0)
    assert project.latest().status == "interrupted"
