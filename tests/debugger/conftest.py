"""Drives `wakeline debug` in a pseudo-terminal of 80 by 24, and reads its screen."""

import contextlib
import fcntl
import os
import pty
import re
import select
import shutil
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

import pyte
import pytest

from provider import PATIENCE, chat

ROOT = Path(__file__).parents[2]
COMMANDS = {
    "py": [sys.executable, "-m", "wakeline"],
    "mjs": ["node", ROOT / "bindings-node/dist/cli.js"],
}


class Debugger:
    def __init__(self, command, project):
        self.terminal, self.device = pty.openpty()
        fcntl.ioctl(self.device, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
        self.modes = termios.tcgetattr(self.device)
        self.screen, self.raw = pyte.Screen(80, 24), b""
        self.stream = pyte.ByteStream(self.screen)
        self.process = subprocess.Popen(
            [str(word) for word in command],
            cwd=project.path,
            env={name: str(value) for name, value in project.env.items()} | {"TERM": "xterm"},
            stdin=self.device,
            stdout=self.device,
            stderr=self.device,
            start_new_session=True,
        )

    @property
    def text(self):
        return "\n".join(self.screen.display)

    def read(self, seconds=0.02):
        while select.select([self.terminal], [], [], seconds)[0]:
            self.raw += (data := os.read(self.terminal, 65536))
            self.stream.feed(data)
            seconds = 0.005

    def sees(self, *patterns):
        deadline = time.monotonic() + 2 * PATIENCE
        while not all(re.search(pattern, self.text) for pattern in patterns):
            assert time.monotonic() < deadline, f"{patterns} is not on the screen:\n{self.text}"
            self.read()

    def press(self, keys, *patterns):
        os.write(self.terminal, keys.encode())
        self.sees(*patterns)

    def ends(self):
        """Its status, once it has given the terminal back."""
        while self.process.poll() is None:
            self.read()
        self.read()
        assert termios.tcgetattr(self.device) == self.modes
        assert self.raw.rfind(b"\x1b[?1049l") >= self.raw.rfind(b"\x1b[?1049h")
        return self.process.returncode

    def close(self):
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        self.process.kill()
        self.process.wait()
        os.close(self.terminal)
        os.close(self.device)


@pytest.fixture(params=["py", "mjs"])
def language(request):
    return request.param


@pytest.fixture
def debug(project, language):
    """Starts the debugger of the language's own package."""
    project.node("")
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            debugger = Debugger([*COMMANDS[language], "debug", *arguments], project)
            stack.callback(debugger.close)
            return debugger

        yield start


@pytest.fixture
def agent(project, provider, language):
    """The command of an agent whose model repeats what it is asked."""
    provider.handler = lambda request: chat(f"Noted: {request.json['messages'][-1]['content']}")
    project.env["MODEL_URL"] = f"{provider.url}/v1/chat/completions"
    shutil.copy(Path(__file__).with_name(f"trip.{language}"), project.path)
    return [sys.executable if language == "py" else "node", f"trip.{language}"]


@pytest.fixture
def effects(project):
    return lambda: (project.path / "effects").read_text().split()
