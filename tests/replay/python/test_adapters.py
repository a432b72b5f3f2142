"""What an adapter has to say for its steps to be answered, for each kind of function."""

import contextlib

import pytest

from wakeline.adapters import Call, Outcome, hook
from wakeline.testing import FaultError, ReplayMiss, fault, mock, record, replay


@pytest.fixture
def framework():
    class Framework:
        def plain(self, arguments):
            return {"said": arguments["word"]}

        async def awaited(self, arguments):
            return {"said": arguments["word"]}

        def stream(self, arguments):
            yield {"said": arguments["word"]}

        async def async_stream(self, arguments):
            yield {"said": arguments["word"]}

        @contextlib.asynccontextmanager
        async def block(self, arguments):
            yield {"said": arguments["word"]}

        async def each(self):
            async with self.block(given := {"word": "live"}) as entered:
                results = [entered]
            results += [self.plain(given), await self.awaited(given)]
            results += [*self.stream(given), *[it async for it in self.async_stream(given)]]
            return [result["said"] for result in results]

        def adapt(self, **fields):
            for name in ("plain", "awaited", "stream", "async_stream", "block"):
                hook(Framework, name, lambda _, arguments: Call("tool", "say", arguments, **fields))

    return Framework()


async def test_a_call_that_is_recorded_as_it_is_needs_nothing_more(framework, path):
    framework.adapt()
    await record(path)(framework.each)()
    with replay(path) as run:
        assert await framework.each() == ["live"] * 5
    assert run.served == 5
    with replay(path, live="tool", edit={"tool": {"word": "edited"}}):
        assert await framework.each() == ["edited"] * 5
    with fault("tool", "error"), pytest.raises(FaultError):
        await framework.each()


async def test_result_reverses_output(framework):
    framework.adapt(output=lambda result: result["said"], result=lambda said: {"said": said})
    with mock(tools={"say": lambda word: word.upper()}) as run:
        assert await framework.each() == ["LIVE"] * 5
    assert {step.output for step in run.steps} == {"LIVE"}
    with fault("tool", "empty"):
        assert framework.plain({"word": "live"}) == {"said": ""}


def test_a_failure_that_was_returned_is_returned_again(framework, path):
    framework.adapt(output=lambda it: Outcome("error", it, "refused"), result=lambda it: it)
    for rules in (record, replay):
        with rules(path) as run:
            assert framework.plain({"word": "no"}) == {"said": "no"}
        assert (run.steps[0].status, run.steps[0].error["message"]) == ("error", "refused")


def test_without_result_the_call_is_neither_skipped_nor_run(framework):
    framework.adapt(output=lambda result: result["said"])
    with pytest.raises(ReplayMiss, match="cannot skip"), mock(tools={"say": "mocked"}):
        framework.plain({})
