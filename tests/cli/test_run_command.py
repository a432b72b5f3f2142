"""`wakeline run` records a program as it is, and stands in its place."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from provider import chat

PYTHON = sys.executable
ASK = """
import os, httpx
def ask(*texts):
    messages = [{"role": ("user", "assistant")[n % 2], "content": t} for n, t in enumerate(texts)]
    body = {"model": "gpt-4o", "messages": messages}
    httpx.post(os.environ["OPENAI_BASE_URL"] + "/chat/completions", json=body)
"""
ASK_IN_NODE = """
const url = process.env.OPENAI_BASE_URL + "/chat/completions";
const body = JSON.stringify({ model: "from-node", messages: [{ role: "user", content: "Hi" }] });
fetch(url, { method: "POST", body }).then((r) => r.json());
"""


@pytest.fixture(autouse=True)
def model(project, provider):
    provider.handler = lambda request: chat("Re: " + request.json["messages"][-1]["content"])
    project.env |= {
        "OPENAI_BASE_URL": provider.url + "/v1",
        "XDG_CACHE_HOME": project.path / "a cache",
    }
    project.write("model.py", ASK)
    project.write("agent.js", ASK_IN_NODE)
    project.node("")


def tree(run):
    return [(step.kind, step.name, step.parent) for step in run.steps]


def test_the_command_is_one_run_with_its_streams_and_status(program, project):
    script = "import sys, model; model.ask(input()); model.ask('b'); print('out'); sys.exit('err')"
    project.write("agent.py", script)
    process = project.start([*program, "run", "--tag", "nightly", "--", PYTHON, "agent.py", "-x"])
    assert (*process.communicate("a\n"), process.returncode) == ("out\n", "err\n", 1)
    [run] = project.runs()
    assert (run.name, run.status, run.tags) == ("python agent.py", "error", ["nightly"])
    assert run.error["message"] == "the command exited with status 1"
    assert [step.llm.text for step in run.steps] == ["Re: a", "Re: b"]
    assert "command  python agent.py -x\n" in project.cli("show").stdout


def test_a_node_program_is_recorded_beside_its_own_options(program, project):
    project.write("own.cjs", "console.log('own preload')")
    options = {"NODE_OPTIONS": "--require ./own.cjs"}
    done = project.run([*program, "run", "--", "node", "agent.js"], env=options)
    assert (done.stdout.splitlines()[-1], done.stderr) == ("own preload", "")
    assert (project.latest().status, tree(project.latest())) == ("ok", [("llm", "from-node", None)])


def test_an_uncaught_error_is_the_run_s_error(project):
    for command in ([PYTHON, "-c", "raise KeyError('seat')"], ["node", "-e", "null.seat"]):
        project.cli("run", "--", *command, status=1)
        assert "seat" in project.latest().error["message"]
        assert project.latest().error["type"] in ("KeyError", "TypeError")


def test_a_secret_on_the_command_line_is_masked(project):
    project.cli("run", "--", PYTHON, "-c", "pass", "--api-key", "f3a9c2e17b4411aa")
    shown = project.cli("show").stdout
    assert ("--api-key" in shown, "f3a9c2e17b4411aa" in shown) == (True, False)


def test_a_missing_program_is_named(project):
    assert 'cannot run "nonesuch"' in project.cli("run", "--", "nonesuch", status=127).stderr
    assert project.latest().status == "error"


WAITER = """
import signal, sys, time, wakeline
if sys.argv[1:]:
    seen = []
    signal.signal(signal.SIGINT, lambda *_: seen.append(1))
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(40 + len(seen)))
with wakeline.step("wait"):
    wakeline.flush()
    print("ready", flush=True)
    while True:
        time.sleep(0.01)
        if sys.argv[1:] and seen:
            print("interrupted", flush=True)
            time.sleep(60)
"""


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGTERM, "interrupted"), (signal.SIGINT, "cancelled")]
)
def test_a_signal_reaches_the_command_and_comes_back(program, project, sent, status):
    process = project.start([*program, "run", "--", PYTHON, project.write("wait.py", WAITER)])
    assert process.stdout.readline() == "ready\n"
    process.send_signal(sent)
    assert process.wait(30) == -sent
    [run] = project.runs(status=status)
    assert run.steps[0].status == status


def test_ctrl_c_in_a_terminal_reaches_the_command_once(program, project):
    keyboard, terminal = pty.openpty()
    command = [*program, "run", "--", PYTHON, project.write("wait.py", WAITER), "handled"]
    take_terminal = ["sh", "-c", 'exec "$@" <>"$0"', os.ttyname(terminal)]
    with subprocess.Popen(
        [*take_terminal, *command], env=project.env, stdout=subprocess.PIPE, start_new_session=True
    ) as process:
        assert process.stdout.readline() == b"ready\n"
        os.write(keyboard, b"\x03")
        assert process.stdout.readline() == b"interrupted\n"
        process.terminate()
    os.close(keyboard)
    os.close(terminal)
    assert process.returncode == 41


def test_an_existing_sitecustomize_still_runs(project):
    project.write("site/sitecustomize.py", "MINE = True")
    script = "import model, sitecustomize; model.ask('a'); print(sitecustomize.MINE)"
    done = project.cli("run", "--", PYTHON, "-c", script, env={"PYTHONPATH": project.path / "site"})
    assert (done.stdout, len(project.latest().steps)) == ("True\n", 1)


def test_it_works_through_pytest_and_through_uv_in_an_environment_without_wakeline(project):
    project.write("test_agent.py", "import model\ndef test_it(): model.ask('a')")
    project.cli("run", "--", PYTHON, "-m", "pytest", "-q")
    assert (project.latest().name, len(project.latest().steps)) == ("python pytest", 1)

    uv = [Path(PYTHON).parent / "uv", "--offline", "--no-cache"]
    project.run([*uv, "venv", "--python", PYTHON, ".venv"])
    project.write("bare.py", "import sys, wakeline; wakeline.event('in', output=sys.prefix)")
    project.cli("run", "--", *uv, "run", "bare.py", env={"VIRTUAL_ENV": None})
    assert project.latest().steps[0].output == str(project.path / ".venv")


def test_a_python_agent_and_its_node_sub_agent_make_one_tree(program, project):
    project.write(
        "sub.mjs", 'import { run } from "wakeline"; await run("sub", () => import("./agent.js"));'
    )
    project.write(
        "agent.py",
        """
        import subprocess, model, wakeline
        model.ask("a")
        subprocess.run(["node", "agent.js"], check=True)
        with wakeline.tool("delegate"):
            subprocess.run(["node", "sub.mjs"], check=True)
        """,
    )
    project.run([*program, "run", "--", PYTHON, "agent.py"])
    [run] = project.runs()
    assert tree(run) == [
        ("llm", "gpt-4o", None),
        ("llm", "from-node", None),
        ("tool", "delegate", None),
        ("agent", "sub", 2),
        ("llm", "from-node", 3),
    ]
    assert (run.complete, run.usage["input_tokens"]) == (True, 36)


@pytest.mark.parametrize("session", [None, "s1"])
def test_the_first_run_adopts_the_command_s_and_later_ones_share_its_session(project, session):
    script = f"""
        import wakeline
        with wakeline.run("first", session={session!r}, input=1) as first:
            wakeline.event("inside")
            first.output = 2
        with wakeline.run("second"):
            wakeline.event("later")
        print(first.id)
    """
    project.write("agent.py", script)
    project.write("third.mjs", 'import { run } from "wakeline"; run("third", () => {});')
    done = project.cli("run", "--", "sh", "-c", f"{PYTHON} agent.py && node third.mjs")
    third, second, first = project.runs()
    assert (first.id, first.name, first.status) == (done.stdout.strip(), "first", "ok")
    assert (first.input, first.output, tree(first)) == (1, 2, [("event", "inside", None)])
    assert (second.name, third.name, tree(second)) == (
        "second",
        "third",
        [("event", "later", None)],
    )
    assert first.session == second.session == third.session == (session or first.id)


def test_an_adopted_run_that_failed_stays_failed_though_the_command_succeeds(project):
    script = (
        "import contextlib, wakeline\nwith contextlib.suppress(KeyError), wakeline.run(): {}[1]"
    )
    project.cli("run", "--", PYTHON, "-c", script)
    [run] = project.runs(status="error")
    assert (run.status, run.error["type"]) == ("error", "KeyError")


def test_split_makes_a_run_of_each_conversation(project):
    script = """
        from model import ask
        import wakeline
        ask("a"); ask("b"); ask("a", "Re: a", "a2"); wakeline.event("note"); ask("b", "Re: b", "b2")
    """
    project.cli("run", "--split", "--", PYTHON, project.write("server.py", script))
    runs = [
        [s.llm.text if s.llm else s.name for s in run.steps] for run in project.runs(status="ok")
    ]
    assert runs == [["Re: b", "Re: b2"], ["Re: a", "Re: a2", "note"]]


def test_other_requests_are_steps_only_when_asked_for(project, provider):
    provider.handler = lambda _: chat("page")
    unknown = {"model": "m", "query": "q"}
    script = f"import httpx; httpx.get('{provider.url}/page')\n"
    script += f"httpx.post('{provider.url}/rank', json={json.dumps(unknown)})"
    project.cli("run", "--", PYTHON, "-c", script)
    assert [(step.kind, step.input) for step in project.latest().steps] == [("http", unknown)]
    project.cli("run", "--http", "--", PYTHON, "-c", script)
    assert [step.http["method"] for step in project.latest().steps] == ["GET", "POST"]
