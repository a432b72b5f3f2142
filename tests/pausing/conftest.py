"""The shop in each language, and what it has really done."""

import shutil
import sys
from pathlib import Path

import pytest

from provider import chat_stream


@pytest.fixture
def effects(project):
    path = project.path / "effects"
    return lambda: path.read_text().splitlines() if path.exists() else []


@pytest.fixture
def online(project, provider):
    project.node("")
    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}


@pytest.fixture(params=["py", "mjs"])
def shop(request, project, provider, online):
    """Its command. The model's reply has an address that is split between chunks."""
    provider.handler = lambda _: chat_stream("Dear a", "da", "@exam", "ple.com")
    script = shutil.copy(Path(__file__).with_name(f"shop.{request.param}"), project.path)
    return [sys.executable if request.param == "py" else "node", script]
