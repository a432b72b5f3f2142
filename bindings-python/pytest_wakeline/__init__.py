"""Wakeline's pytest plugin. It is a package of its own so that a project which does not use it
never imports `wakeline`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from collections.abc import Iterator

    from wakeline.testing import Trial

    from ._trials import Plugin

_NAME = "wakeline-trials"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("wakeline")
    group.addoption(
        "--wakeline",
        choices=("replay", "record", "new", "off"),
        default=os.environ.get("WAKELINE_MODE") or None,
        help="replay: never record. record: record again. off: run live and write nothing. "
        "new: record only what has no recording (the default, but replay if CI is set).",
    )
    blocks = "Block live model calls, except in tests marked wakeline_live."
    group.addoption("--wakeline-offline", action="store_true", help=blocks)
    parser.addini("wakeline_offline", blocks, type="bool", default=False)
    lists = "List the recordings that no collected test uses."
    group.addoption("--wakeline-unused", action="store_true", help=lists)


def pytest_configure(config: pytest.Config) -> None:
    for marker in (
        "wakeline(path=None, **options): replay this test's recording, or record it.",
        "wakeline_live: let this test call live models under --wakeline-offline.",
    ):
        config.addinivalue_line("markers", marker)
    if config.getoption("wakeline_offline") or config.getini("wakeline_offline"):
        _plugin(config).block_live_calls()
    if config.getoption("wakeline_unused"):
        from ._unused import Unused

        config.pluginmanager.register(Unused())


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: Any) -> None:
    if not is_recorded(item) or not hasattr(item, "_fixtureinfo"):
        return
    # Before the test's own fixtures, so that their calls are recorded and their clients get keys.
    definitions = item._fixtureinfo.name2fixturedefs
    others = [name for name in item.fixturenames if name != "wakeline_run"]
    wider = [n for n in others if definitions.get(n) and definitions[n][-1].scope != "function"]
    item.fixturenames = [*wider, "wakeline_run", *(name for name in others if name not in wider)]


def is_recorded(item: pytest.Item) -> bool:
    has_fixture = "wakeline_run" in getattr(item, "fixturenames", ())
    return has_fixture or item.get_closest_marker("wakeline") is not None


@pytest.fixture
def wakeline_run(request: pytest.FixtureRequest) -> Iterator[Trial]:
    """Replays this test's recording, or records it, and reads as the run does."""
    yield from _plugin(request.config).around(request.node)


@pytest.fixture
def wakeline(wakeline_run: Trial) -> Trial:
    """The same as `wakeline_run`, for a module that does not import `wakeline`."""
    return wakeline_run


def _plugin(config: pytest.Config) -> Plugin:
    from ._trials import Plugin

    if not isinstance(plugin := config.pluginmanager.get_plugin(_NAME), Plugin):
        config.pluginmanager.register(plugin := Plugin(), _NAME)
    return plugin
