import sys
from pathlib import Path

import pytest

COMMANDS = {
    "python": [sys.executable, "-m", "wakeline"],
    "node": ["node", Path(__file__).parents[2] / "bindings-node/dist/cli.js"],
}


@pytest.fixture(params=COMMANDS)
def program(request):
    """The `wakeline` command of each package."""
    return COMMANDS[request.param]
