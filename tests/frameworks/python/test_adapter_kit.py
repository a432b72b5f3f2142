"""The kit for writing an adapter, and the manual's adapter with the real AutoGen."""

import asyncio
import contextlib
import inspect
import re
from pathlib import Path

import pytest

import wakeline
from provider import chat
from wakeline.adapters import Call, Outcome, hook
from wakeline.testing import offline

PAGE = Path(__file__).parents[3] / "docs/adapters.md"
FORMS = ["plain", "static", "of_class", "coroutine", "hidden", "generator", "stream", "block"]


def test_the_manuals_adapter_records_autogen(frameworks):
    [adapter] = re.findall(r"^```py\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    frameworks.project.write("autogen_adapter.py", adapter)
    recorded = frameworks.program(
        """
        import asyncio, wakeline
        from autogen_agentchat.agents import AssistantAgent
        import autogen_adapter
        from autogen_ext.models.openai import OpenAIChatCompletionClient

        def book(seat: int) -> str:
            return ["4-17"][seat]

        @wakeline.tool(capture_output=False)
        def pay(amount: int) -> str:
            return "receipt"

        async def main():
            model = OpenAIChatCompletionClient(model="gpt-4o")
            clerk = AssistantAgent("clerk", model, tools=[book, pay], max_tool_iterations=5)
            await clerk.run(task="Book")
            [_ async for _ in clerk.run_stream(task="Thanks")]

        asyncio.run(main())
        """,
        replies=[
            chat(tools=[("book", {"seat": 1})]),
            chat(tools=[("book", {"seat": 0})]),
            chat(tools=[("pay", {"amount": 1})]),
            chat("Booked."),
            chat("Welcome."),
        ],
    )
    recorded.assert_tree("""
        agent clerk: Book -> Booked.
          llm: book()
          tool book [error]: {seat=1} -> IndexError
          llm: book()
          tool book: {seat=0} -> 4-17
          llm: pay()
          tool pay: {amount=1} -> null
          llm: Booked.
        agent clerk: Thanks -> Welcome.
          llm: Welcome.
    """)


@pytest.fixture
def framework():
    """A class with each form of function, which calls what it is given."""

    class Framework:
        def plain(self, work):
            return work()

        @staticmethod
        def static(work):
            return work()

        @classmethod
        def of_class(cls, work):
            return work()

        async def coroutine(self, work):
            return work()

        def hidden(self, work):
            return self.coroutine(work)

        def generator(self, work):
            yield "first"
            yield work()

        async def stream(self, work):
            yield "first"
            yield work()

        @contextlib.asynccontextmanager
        async def block(self, work):
            yield work()

    # Once another test has used a mock, hooks act only under rules or `instrument()`.
    with offline():
        yield Framework


async def call(framework, form, work):
    result = getattr(framework(), form)(work)
    if form == "block":
        async with result as entered:
            return entered
    if form == "stream":
        return [item async for item in result][-1]
    if form == "generator":
        return list(result)[-1]
    return await result if inspect.isawaitable(result) else result


@pytest.mark.parametrize("form", FORMS)
async def test_the_call_happens_inside_the_step(framework, form, store):
    signature = inspect.signature(getattr(framework, form))
    hook(framework, form, lambda *_: Call("agent", "outer", "in", str.upper, metadata={"a": 1}))
    with wakeline.run("test"):
        assert await call(framework, form, lambda: wakeline.event("inner") or "out") == "out"
        wakeline.event("after")
    outer, inner, after = store.get().steps
    assert (outer.kind, outer.input, outer.output) == ("agent", "in", "OUT")
    assert (outer.metadata, inner.parent, after.parent) == ({"a": 1}, 0, None)
    assert inspect.signature(getattr(framework, form)) == signature


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("raised", "status"),
    [(None, "error"), (lambda _: Outcome("paused"), "paused"), (lambda _: 1 / 0, "error")],
)
async def test_an_exception_passes_through(framework, form, raised, status, store):
    error = LookupError("taken")

    def work():
        raise error

    hook(framework, form, lambda *_: Call("tool", "book", raised=raised))
    with wakeline.run("test"), pytest.raises(LookupError) as caught:
        await call(framework, form, work)
    assert caught.value is error
    assert store.step().status == status


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "describe",
    [
        lambda *_: None,
        lambda: None,
        lambda *_: "no call",
        lambda *_: Call("no kind", "x"),
        lambda *_: Call("tool", "x", output=lambda _: 1 / 0),
        lambda *_: Call("tool", "x", output=lambda _: Outcome("no status")),
    ],
)
async def test_a_broken_adapter_changes_nothing(framework, form, describe, store):
    hook(framework, form, describe)
    assert await call(framework, form, lambda: "out") == "out"


async def test_a_stream_that_is_left_is_cancelled_and_its_reader_is_outside_it(framework, store):
    hook(framework, "stream", lambda *_: Call("agent", "stream"))
    with wakeline.run("test"):
        stream = framework().stream(print)
        await anext(stream)
        wakeline.event("reader")
        await asyncio.ensure_future(stream.aclose())
    steps = [(step.name, step.status, step.parent) for step in store.get().steps]
    assert steps == [("stream", "cancelled", None), ("reader", "ok", None)]


def test_a_broken_adapter_is_reported_once(project):
    done = project.python("""
        import json
        from wakeline.adapters import hook

        hook(json, "dumps", lambda value: value.missing)
        print(json.dumps(1), json.dumps(2))
    """)
    assert done.stdout == "1 2\n"
    [line] = done.stderr.splitlines()
    assert line.startswith("wakeline: an adapter cannot record dumps: AttributeError")


def test_a_program_with_an_agents_package_of_its_own_is_left_alone(project):
    project.write("agents/run.py", "")
    done = project.python("import wakeline; wakeline.instrument(); import agents.run")
    assert done.stderr == ""
