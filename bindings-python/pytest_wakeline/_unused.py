"""Lists the recordings that no collected test uses."""

from __future__ import annotations

import os
from typing import Any

import pytest

from wakeline import _native

from . import is_recorded
from ._trials import identity


class Unused:
    def __init__(self) -> None:
        self.files: set[str] = set()
        self.used: set[str] = set()
        self.unused: list[str] = []

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        # A file that failed to import, or was skipped whole, says nothing of what it uses.
        self.files |= {str(node.path) for node in report.result if isinstance(node, pytest.Item)}

    def pytest_deselected(self, items: list[pytest.Item]) -> None:
        for item in filter(is_recorded, items):
            test = identity(item)
            self.used.add(test["path"] or _native.recording_path(test["file"], test["name"]))

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self.pytest_deselected(session.items)
        # Of a file that is named with `::`, only some tests are collected.
        here, arguments = session.config.invocation_params.dir, session.config.args
        self.files -= {os.path.abspath(here / a.partition("::")[0]) for a in arguments if "::" in a}
        self.unused = _native.unused_recordings([*self.files], [*self.used])
        # Under xdist only the workers collect, and each collects everything.
        getattr(session.config, "workeroutput", {})["wakeline_unused"] = self.unused

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self.unused = getattr(node, "workeroutput", {}).get("wakeline_unused", self.unused)

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        terminalreporter.section("unused recordings" if self.unused else "no unused recordings")
        for path in self.unused:
            terminalreporter.line(os.path.relpath(path))
