"""Fixtures: a stand-in provider, a store for this process, and a project for other processes."""

import itertools
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

import wakeline
from provider import PATIENCE, Provider

ROOT = Path(__file__).resolve().parent.parent
CORPUS = os.environ.get("WAKELINE_CORPUS") or os.environ.get("TESTS_CORPUS")


def pytest_configure():
    """The developer's own settings, keys and proxies must not reach a test or its subprocesses."""
    for name in list(os.environ):
        is_setting = name.startswith(("WAKELINE_", "OPENAI_", "ANTHROPIC_", "OTEL_"))
        if is_setting or name.lower().endswith("_proxy") or name == "COLUMNS":
            del os.environ[name]
    # A shell starts a background job with Ctrl-C ignored, and every child would inherit that.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    # Workers inherit this process's environment, and need the corpus under a name that is left.
    os.environ["TESTS_CORPUS"] = CORPUS or ""


class FlushingStore:
    """Reads as `wakeline.Store` does, once all that this process recorded is stored."""

    def __init__(self, path):
        self.path = path

    def runs(self, **conditions):
        return self._open().runs(**conditions)

    def get(self, run="latest"):
        return self._open().get(run)

    def step(self):
        """The only step of the latest run."""
        [step] = self.get().steps
        return step

    def _open(self):
        assert wakeline.flush(PATIENCE)
        return wakeline.Store(self.path)


class Project:
    """A user's folder, in which programs run as processes of their own.

    `python`, `node` and `cli` wait for the process and return it, with its output as text. They
    take `status` (the exit status to insist on, or None), `env` (None unsets a variable) and `cwd`.
    """

    def __init__(self, path):
        self.path = path
        self.store_dir = path / "store"
        self.env = {**os.environ, "WAKELINE_DIR": str(self.store_dir)}
        self._numbers = itertools.count()
        self._started = []

    def write(self, name, text):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    def python(self, script, *arguments, **options):
        """Run `script`: source text, or a Path."""
        return self.run([sys.executable, self._script(script, "py"), *arguments], **options)

    def node(self, script, *arguments, suffix="mjs", **options):
        """Run `script`: a Path, or source text, which is ESM unless `suffix` is "cjs"."""
        self._link_node_modules()
        return self.run(["node", self._script(script, suffix), *arguments], **options)

    def cli(self, *arguments, **options):
        return self.run([sys.executable, "-m", "wakeline", *arguments], **options)

    def run(self, command, *, status=0, timeout=2 * PATIENCE, **options):
        process = self.start(command, **options)
        stdout, stderr = process.communicate(timeout=timeout)
        assert status in (None, process.returncode), f"exit {process.returncode}\n{stdout}{stderr}"
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)

    def start_python(self, script, *arguments, **options):
        return self.start([sys.executable, self._script(script, "py"), *arguments], **options)

    def start_node(self, script, *arguments, **options):
        self._link_node_modules()
        return self.start(["node", self._script(script, "mjs"), *arguments], **options)

    def start(self, command, *, env=None, cwd=None):
        """Start a process with all three pipes. It is killed if it outlives the test."""
        variables = {**self.env, **(env or {})}
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=cwd or self.path,
            env={name: str(value) for name, value in variables.items() if value is not None},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        self._started.append(process)
        return process

    def store(self, **options):
        return wakeline.Store(self.store_dir, **options)

    def runs(self, **conditions):
        """The stored runs with their steps, newest first."""
        store = self.store()
        return [store.get(run.id) for run in store.runs(**conditions)]

    def latest(self):
        return self.store().get("latest")

    def wait_for(self, condition):
        """The latest run, once another process's writer has made it meet `condition`."""
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                if condition(seen := self.latest()):
                    return seen
            except wakeline.WakelineError as error:
                seen = error
            assert time.monotonic() < deadline, f"still {seen!r}"
            time.sleep(0.02)

    def close(self):
        for process in self._started:
            with process:
                process.kill()

    def _script(self, script, suffix):
        if isinstance(script, Path):
            return script
        return self.write(f"script_{next(self._numbers)}.{suffix}", script)

    def _link_node_modules(self):
        modules = self.path / "node_modules"
        if not modules.exists():
            modules.mkdir()
            (modules / "wakeline").symlink_to(ROOT, target_is_directory=True)
            for name in ("openai", "@anthropic-ai"):
                (modules / name).symlink_to(ROOT / "node_modules" / name, target_is_directory=True)


@pytest.fixture
def provider():
    with Provider() as provider:
        yield provider


@pytest.fixture
def store(tmp_path):
    """A fresh store that this process records to."""
    path = tmp_path / "store"
    wakeline.configure(dir=path)
    yield FlushingStore(path)
    wakeline.flush(PATIENCE)


@pytest.fixture
def project(tmp_path):
    (tmp_path / "project").mkdir()
    project = Project(tmp_path / "project")
    yield project
    project.close()


@pytest.fixture(scope="session")
def corpus():
    """The folder of recorded exchanges and trajectories, which is not part of the repository."""
    if not CORPUS:
        pytest.skip("set WAKELINE_CORPUS to the folder that holds wire/ and trajectories/")
    path = ROOT / CORPUS
    assert path.is_dir(), f"WAKELINE_CORPUS names {path}, which is not a folder"
    return path


@pytest.fixture(scope="session")
def engine(tmp_path_factory):
    """ClickHouse."""
    from clickhouse import Engine

    engine = Engine(tmp_path_factory.mktemp("clickhouse"))
    yield engine
    engine.close()


@pytest.fixture
def agents_python():
    """The environment that has the frameworks, Starlette, uvicorn and the MCP client."""
    python = ROOT / ".venv-agents/bin/python"
    assert python.exists(), ".venv-agents is missing: run `make test`, which creates it"
    return python
