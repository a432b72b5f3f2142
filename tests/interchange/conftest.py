import json
import sys

import httpx
import pytest

from provider import PATIENCE


@pytest.fixture
def bring(project):
    """Imports files, given as a path or as `(name, content)`, and returns the report of each."""

    def bring(*files, **options):
        paths = []
        for file in files:
            if isinstance(file, tuple):
                name, content = file
                file = project.path / name
                file.write_bytes(content if isinstance(content, bytes) else content.encode())
            paths.append(file)
        return json.loads(project.cli("import", "--json", *paths, **options).stdout)

    return bring


@pytest.fixture
def serve(project):
    """Starts `wakeline serve` for the project, and gives a client of it that has its `url`."""
    with httpx.Client(timeout=PATIENCE, verify=False) as client:

        def start(*arguments, **options):
            command = [sys.executable, "-m", "wakeline", "serve", "--port=0", *arguments]
            url = project.start(command, **options).stdout.readline().split()[-1]
            client.base_url = client.url = url.rstrip("/")
            return client

        yield start
