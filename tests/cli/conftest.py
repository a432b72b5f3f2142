import json
import os
import pty
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

import wakeline
from provider import PATIENCE

COMMANDS = {
    "python": [sys.executable, "-m", "wakeline"],
    "node": ["node", Path(__file__).parents[2] / "bindings-node/dist/cli.js"],
}


@pytest.fixture(params=COMMANDS)
def program(request):
    """The `wakeline` command of each package."""
    return COMMANDS[request.param]


@pytest.fixture
def ask(project, store):
    """Runs the command on what this process has recorded. `ask.json` parses what it prints."""

    def ask(*arguments, **options):
        assert wakeline.flush(PATIENCE)
        return project.cli("--dir", store.path, *arguments, **options)

    ask.json = lambda *arguments, **options: json.loads(ask(*arguments, "--json", **options).stdout)
    return ask


@pytest.fixture
def on_terminal(store):
    """All that the command writes to a pseudo-terminal of some width, from both its outputs."""

    def on_terminal(columns, *arguments, **variables):
        assert wakeline.flush(PATIENCE)
        screen, terminal = pty.openpty()
        termios.tcsetwinsize(terminal, (24, columns))
        command = [*COMMANDS["python"], "--dir", store.path, *arguments]
        env = {**os.environ, "TERM": "xterm", "NO_COLOR": "", **variables}
        with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=env) as process:
            os.close(terminal)
            output = b""
            with suppress(OSError), open(screen, "rb", buffering=0) as file:
                while part := file.read(4096):
                    output += part
        assert process.returncode == 0, output
        return output.decode().replace("\r\n", "\n")

    return on_terminal


@pytest.fixture
def complete(provider):
    """Sends a chat request from this process, and has the provider give `reply`."""
    with wakeline.wrap(httpx.Client(base_url=provider.url)) as client:

        def complete(messages, reply, **more):
            provider.reply(reply)
            body = json.dumps({"model": "gpt-4o", "messages": messages, **more})
            client.post("/v1/chat/completions", content=body)

        yield complete
