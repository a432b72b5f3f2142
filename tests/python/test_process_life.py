"""What the library does to its process, from import to exit or death."""

import signal
import sys
import textwrap

import pytest

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

HUNG = """
    import sys, wakeline

    @wakeline.tool
    def wait(what):
        sys.stdin.read()

    with wakeline.run("hung"):
        wakeline.event("before")
        wait("a reply")
"""


@linux_only
def test_importing_and_decorating_start_no_thread_and_touch_no_file(project):
    project.python("""
        import os, sys

        def state():
            return [os.listdir(folder) for folder in ("/proc/self/task", "/proc/self/fd", ".")]

        before, modules = state(), set(sys.modules)
        import wakeline
        assert "typing" not in set(sys.modules) - modules
        assert "wrap" in dir(wakeline) and not hasattr(wakeline, "absent")
        assert not {"asyncio", "httpx", "httpx2", "inspect", "json"} & (set(sys.modules) - modules)
        wakeline.configure(dir="chosen")
        wakeline.tool(print)
        assert wakeline.flush()
        assert state() == before
    """)
    assert [path.name for path in project.path.iterdir()] == ["script_0.py"]


@pytest.mark.parametrize(
    ("ending", "code", "status"),
    [
        ("pass", 0, "ok"),
        ("raise KeyError", 1, "error"),
        ("sys.exit()", 0, "ok"),
        ("sys.exit(3)", 3, "error"),
        ("raise KeyboardInterrupt", None, "cancelled"),
    ],
)
def test_everything_is_stored_at_exit_without_a_flush(project, ending, code, status):
    script = f"""
        import sys, wakeline
        with wakeline.run("script"):
            for n in range(2000):
                wakeline.event("tick", output=n)
            {ending}
    """
    project.python(script, status=code)
    run = project.latest()
    assert (run.status, run.complete) == (status, True)
    assert [step.output for step in run.steps] == list(range(2000))


def test_what_is_recorded_while_exiting_is_stored(project):
    done = project.python("""
        import atexit, threading
        atexit.register(lambda: wakeline.event("exit handler"))
        import wakeline

        def late():
            threading.main_thread().join()
            wakeline.event("thread")

        threading.Thread(target=late).start()
    """)
    assert ([run.name for run in project.runs()], done.stderr) == (["exit handler", "thread"], "")


def test_a_daemon_thread_that_is_still_recording_does_not_hold_up_the_exit(project):
    done = project.python("""
        import threading, time, wakeline
        began = threading.Event()

        def forever():
            while True:
                wakeline.event("tick", output=threading.current_thread())
                began.set()
                time.sleep(0.0001)

        threading.Thread(target=forever, daemon=True).start()
        began.wait()
        wakeline.event("main")
    """)
    assert (len(project.runs(name="main")), done.stderr) == (1, "")


def test_a_locked_store_fails_a_flush_and_does_not_keep_the_process_alive(project):
    project.python("import wakeline; wakeline.event('first')")
    done = project.python("""
        import sqlite3, wakeline
        lock = sqlite3.connect("store/wakeline.db")
        lock.execute("BEGIN IMMEDIATE")
        wakeline.event("blocked")
        print(wakeline.flush(0.05))
    """)
    assert done.stdout == "False\n"
    assert done.stderr.count("is locked by another process") == 1


def test_a_flush_makes_a_run_survive_an_abrupt_exit(project):
    project.python("""
        import os, wakeline
        wakeline.event("saved")
        assert wakeline.flush(None)
        os._exit(0)
    """)
    assert project.latest().status == "ok"


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("death", ["SIGKILL", "SIGTERM"])
def test_a_hung_run_is_running_and_then_interrupted_with_its_step_in_flight(project, death):
    process = project.start_python(HUNG)
    run = project.wait_for(lambda run: len(run.steps) == 2)
    assert [record.status for record in (run, *run.steps)] == ["running", "ok", "running"]
    assert [running.id for running in project.runs(status="running")] == [run.id]

    process.send_signal(getattr(signal, death))
    assert process.wait() == -getattr(signal, death)
    [run] = project.runs(status="interrupted")
    assert [record.status for record in (run, *run.steps)] == ["interrupted", "ok", "interrupted"]
    assert run.steps[1].input == {"what": "a reply"}
    assert project.runs(status="running") == []


def test_signal_handlers_and_hooks_are_untouched(project):
    project.python("""
        import signal, sys, threading

        def hooks():
            handlers = [signal.getsignal(number) for number in signal.valid_signals()]
            return handlers, sys.excepthook, threading.excepthook, sys.get_asyncgen_hooks()

        before = hooks()
        import wakeline
        wakeline.event("hello")
        wakeline.flush()
        assert hooks() == before
    """)


@pytest.mark.parametrize(
    "trouble",
    [{}, {"WAKELINE_DIR": "script_0.py/store"}, {"WAKELINE_QUEUE_BYTES": "lots"}],
    ids=["none", "unusable store", "bad setting"],
)
def test_stdout_is_the_programs_alone(project, trouble):
    script = textwrap.dedent("""
        import wakeline
        wakeline.wrap(object())
        with wakeline.run("server"):
            wakeline.tool(print)('{"jsonrpc": "2.0"}')
        wakeline.flush()
    """)
    done = project.python(script, env=trouble)
    assert done.stdout == '{"jsonrpc": "2.0"}\n'
    assert done.stderr.count("wakeline: ") == len(trouble)
