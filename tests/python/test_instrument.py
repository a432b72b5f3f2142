"""`instrument` finds every client, costs nothing until one is imported, and follows processes."""

import json
import sys

import pytest

from provider import chat

ASK = """
import sys
import wakeline

def ask(client):
    body = {"model": "gpt-4o", "messages": [{"role": "user", "content": "Hello?"}]}
    client.post(sys.argv[1] + "/v1/chat/completions", json=body)
"""


def test_it_imports_no_third_party_package(project):
    script = """
        import sys
        before = set(sys.modules)
        import wakeline
        wakeline.instrument()
        print(*{name.partition(".")[0] for name in set(sys.modules) - before})
    """
    imported = set(project.python(script).stdout.split())
    assert imported - sys.stdlib_module_names == {"wakeline"}
    assert not imported & {"asyncio", "multiprocessing", "concurrent", "subprocess"}


@pytest.mark.parametrize("client", ["httpx.Client()", "httpx2.Client()", "requests.Session()"])
@pytest.mark.parametrize("is_early", [True, False], ids=["made before", "imported after"])
def test_a_client_is_recorded_once_whenever_it_was_made(project, provider, client, is_early):
    make = f"import {client.partition('.')[0]}; client = {client}\n"
    twice = "wakeline.instrument(); wakeline.instrument()\n"
    provider.reply(chat("Hi"))
    script = ASK + (make + twice if is_early else twice + make) + "ask(client)"
    process = project.python(script, provider.url)
    assert [[step.llm.text for step in run.steps] for run in project.runs()] == [["Hi"]]
    assert (process.stdout, process.stderr) == ("", "")


@pytest.mark.parametrize("setting", [None, "1"])
def test_other_requests_are_recorded_only_when_asked_for(project, provider, setting):
    script = """
        import asyncio, sys
        import wakeline
        wakeline.instrument()
        import aiohttp, httpx, httpx2, requests

        async def fetch(url):
            async with aiohttp.request("GET", url) as response:
                await response.read()

        with wakeline.run("fetching"):
            for library in (httpx, httpx2, requests):
                library.get(sys.argv[1])
            asyncio.run(fetch(sys.argv[1]))
    """
    provider.handler = lambda _: chat("Hi")
    project.python(script, provider.url, env={"WAKELINE_HTTP": setting})
    steps = [(step.kind, step.status) for step in project.latest().steps]
    assert (len(provider.requests), steps) == (4, [("http", "ok")] * (4 if setting else 0))


def test_a_patched_module_looks_as_it_would_have(project):
    script = """
        import importlib.resources, importlib.util, sys
        if sys.argv[1:]:
            import wakeline
            wakeline.instrument()
        print(importlib.util.find_spec("httpx").loader.get_filename())
        import httpx
        print(type(httpx.__loader__), httpx.__spec__.loader is httpx.__loader__, httpx.__path__)
        print(importlib.resources.files(httpx).joinpath("py.typed").is_file())
    """
    assert project.python(script, "instrumented").stdout == project.python(script).stdout


def test_a_library_that_cannot_be_patched_costs_one_line(project):
    project.write("httpx.py", "answer = 42")
    process = project.python(
        "import wakeline; wakeline.instrument(); import httpx; print(httpx.answer)"
    )
    [line] = process.stderr.splitlines()
    assert line.startswith("wakeline: cannot record httpx: AttributeError")
    assert process.stdout == "42\n"


def test_a_library_that_is_missing_or_broken_fails_in_its_own_way(project):
    project.write("httpx.py", "raise KeyError('broken')")
    project.write("requests/__init__.py", "")
    script = """
        import wakeline
        wakeline.instrument()
        for name in ("httpx", "requests.adapters"):
            try:
                __import__(name)
            except Exception as error:
                print(type(error).__name__)
    """
    process = project.python(script)
    assert (process.stdout.split(), process.stderr) == (["KeyError", "ModuleNotFoundError"], "")


def test_another_tools_import_hook_still_runs(project, provider):
    hook = """
import importlib.util

class Hook:
    is_busy = False

    def find_spec(self, name, path, target=None):
        if name == "httpx" and not self.is_busy:
            self.is_busy = True
            print("hooked")
            return importlib.util.find_spec(name)

sys.meta_path.insert(0, Hook())
wakeline.instrument()
import httpx
ask(httpx)
"""
    provider.reply(chat("Hi"))
    assert project.python(ASK + hook, provider.url).stdout == "hooked\n"
    assert [step.llm.text for step in project.latest().steps] == ["Hi"]


def test_the_steps_of_a_child_process_go_under_the_step_that_started_it(project):
    script = """
        import asyncio, os, subprocess, sys
        import wakeline
        wakeline.instrument()

        def child(name):
            return [sys.executable, "-c", f"import wakeline; wakeline.event('in {name}')"]

        async def start(command):
            await (await asyncio.create_subprocess_exec(*command)).wait()

        before, given = dict(os.environ), dict(os.environ)
        ways = {
            "inherited": subprocess.run,
            "given": lambda command: subprocess.run(command, env=given),
            "bytes": lambda command: subprocess.run(command, env=os.environb),
            "positional": lambda command: subprocess.Popen(
                command, -1, None, None, None, None, None, True, False, None, given
            ).wait(),
            "asyncio": lambda command: asyncio.run(start(command)),
        }
        with wakeline.run("parent"):
            for name, way in ways.items():
                with wakeline.step(name):
                    way(child(name))
        assert before == given == dict(os.environ)
    """
    project.python(script)
    [run] = project.runs()
    children = {s.name: run.steps[s.parent].name for s in run.steps if s.parent is not None}
    ways = ("inherited", "given", "bytes", "positional", "asyncio")
    assert children == {f"in {way}": way for way in ways}


def test_a_child_gets_nothing_of_the_environment_that_it_was_denied(project):
    script = """
        import json, os, subprocess, sys
        import wakeline
        wakeline.instrument()
        command = [sys.executable, "-c", "import json, os; print(json.dumps(dict(os.environ)))"]
        subprocess.run(command, env={"MINE": "1"})
        with wakeline.run("parent"):
            subprocess.run(command, env={"MINE": "1", "WAKELINE_DIR": "elsewhere"})
    """
    lines = project.python(script, env={"PRIVATE": "1"}).stdout.splitlines()
    outside, inside = map(json.loads, lines)
    assert not [name for name in outside if name.startswith("WAKELINE_")]
    assert (inside["MINE"], inside["WAKELINE_DIR"], inside.get("PRIVATE")) == (
        "1",
        "elsewhere",
        None,
    )


def test_an_uncaught_exception_is_the_error_of_the_commands_run(project):
    script = project.write("agent.py", "raise KeyError('no such train')")
    process = project.cli("run", "--", sys.executable, script, status=1)
    assert "KeyError: 'no such train'" in process.stderr
    error = project.latest().error
    assert (error["type"], error["message"]) == ("KeyError", "'no such train'")


def test_an_exception_that_was_only_left_for_a_debugger_is_no_crash(project):
    script = "import code; code.InteractiveInterpreter().runsource('1 / 0')"
    project.cli("run", "--", sys.executable, project.write("agent.py", script))
    assert (project.latest().status, project.latest().error) == ("ok", None)
