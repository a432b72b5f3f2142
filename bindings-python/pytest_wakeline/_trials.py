"""Puts each test under its rules, and ends them with the test itself, so that a miss fails it."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Generator, Iterator
from typing import Any

import pytest

from wakeline import WakelineError
from wakeline._context import current, leave
from wakeline.testing import ReplayMiss, Trial
from wakeline.testing._replay import replay_options

_RECORDED = pytest.StashKey[Trial]()
_OFFLINE = pytest.StashKey[Trial]()


def identity(item: pytest.Item) -> dict[str, Any]:
    """What the core names a test's recording by. A marker's path starts at the test's folder."""
    marker = item.get_closest_marker("wakeline")
    path = marker and (marker.args[0] if marker.args else marker.kwargs.get("path"))
    nodes = [node for node in item.listchain() if isinstance(node, pytest.Class | pytest.Item)]
    name = "::".join(node.name for node in nodes)
    return {"file": str(item.path), "name": name, "path": path and str(item.path.parent / path)}


class Plugin:
    def __init__(self) -> None:
        self.session: Trial | None = None
        self.failed: str | None = None
        self.passed: str | None = None

    def block_live_calls(self) -> None:
        """For the whole session, which covers imports and teardowns too."""
        self.session = _begun({"offline": True})

    def around(self, item: pytest.Item) -> Iterator[Trial]:
        options: dict[str, Any] = {}
        for marker in reversed(list(item.iter_markers("wakeline"))):
            options |= marker.kwargs
        options.pop("path", None)
        test = {**identity(item), "mode": item.config.getoption("wakeline")}
        try:
            trial = item.stash[_RECORDED] = _begun({"test": test, **replay_options(options)})
        except WakelineError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        self.failed = self.passed = None
        yield trial
        # The first test to ask for the fixture as it runs does so before this plugin has hooks.
        if trial._report is None and self.passed == item.nodeid != self.failed:
            trial._leave(None)
        # The scope stays current for the fixtures' teardown, which a replay must not let go live.
        _abandon(trial)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, object, object]:
        if self.session is None:
            return (yield)
        is_live = item.get_closest_marker("wakeline_live") is not None
        trial = _begun({"offline": not is_live})
        if not is_live:
            item.stash[_OFFLINE] = trial
        try:
            return (yield)
        finally:
            _abandon(trial)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, None, None]:
        __tracebackhide__ = True
        if trials := _open_trials(item):
            _carry_into(item, trials[-1])
        raised: BaseException | None = None
        try:
            yield
        except BaseException as exception:
            raised = exception
        # unittest's failures and those of subtests are reported, and not raised.
        reported = next((info.value for info in getattr(item, "_excinfo", None) or ()), None)
        if reported is None and self.failed == item.nodeid:
            reported = AssertionError("a subtest failed")
        for trial in _open_trials(item):
            try:
                trial._end(raised or reported)
            except Exception as exception:
                raised = exception
        if raised is not None:
            raise raised

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.failed = report.nodeid
        elif report.when == "call":
            self.passed = report.nodeid if report.passed else None

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> Generator[None, Any, Any]:
        report = yield
        if report.failed and (trial := item.stash.get(_RECORDED, None)) is not None:
            section = "wakeline", f"wakeline show {trial.id}"
            if hasattr(report.longrepr, "addsection"):
                report.longrepr.addsection(*section)
            else:
                report.sections.append(section)
        return report

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        try:
            if self.session is not None:
                self.session._leave(None)
        except ReplayMiss as miss:
            sys.stderr.write(f"\nwakeline: outside any test, {miss}\n")
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED


def _open_trials(item: pytest.Item) -> list[Trial]:
    trials = [item.stash[key] for key in (_OFFLINE, _RECORDED) if key in item.stash]
    return [trial for trial in trials if trial._report is None]


def _begun(options: dict[str, Any]) -> Trial:
    trial = Trial(lambda _: options)
    trial._begin()
    return trial


def _abandon(trial: Trial) -> None:
    """A trial that is still open belongs to a test that never ran, and writes nothing."""
    leave(trial._native.scope)
    if trial._report is None:
        trial._end(KeyboardInterrupt())


def _carry_into(item: Any, trial: Trial) -> None:
    """anyio and unittest run an async test in a context that may be older than its trial."""
    test, scope = getattr(item, "obj", None), current.get()
    if test is None or not inspect.iscoroutinefunction(test):
        return

    @functools.wraps(test)
    async def carried(*args: Any, **kwargs: Any) -> Any:
        __tracebackhide__ = True
        if trial._surrounds_caller():
            return await test(*args, **kwargs)
        token = current.set(scope)
        try:
            return await test(*args, **kwargs)
        finally:
            current.reset(token)

    # A plugin that runs a failed test again must find it as it was.
    item.obj = carried
    item.addfinalizer(lambda: setattr(item, "obj", test))
    if hasattr(item.instance, "_asyncioTestContext"):
        item.instance._asyncioTestContext.run(current.set, scope)
