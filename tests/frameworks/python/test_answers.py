"""A framework's tool that is replayed, mocked or faulted does not run, and the framework goes on.

Each example's replay is checked where it is recorded.
"""

import json

from provider import chat

PRELUDE = """
import asyncio, contextlib, dataclasses, json, sys, wakeline
from wakeline.testing import FaultError, ReplayMiss, fault, mock, record, replay

ran = []

@dataclasses.dataclass
class Seat:
    number: int

def twice(function, *script):
    '''What the function gives, which must be the same in a replay that runs no tool.'''
    with mock(llm=list(script)), record("it.jsonl"):
        live = function()
    assert ran
    ran.clear()
    with replay("it.jsonl", strict=True):
        assert (again := function()) == live, (live, again)
    assert not ran
    return live

def call(name, **args):
    return {"tool": name, "args": args}
"""


def check(frameworks, source, *arguments, environment="agents"):
    """Runs a program that makes its own assertions."""
    frameworks.standalone(PRELUDE, source, arguments=arguments, environment=environment)


def test_langchain(frameworks):
    check(
        frameworks,
        '''
        from langchain_core.callbacks import BaseCallbackHandler
        from langchain_core.documents import Document
        from langchain_core.messages import ToolMessage
        from langchain_core.retrievers import BaseRetriever
        from langchain_core.tools import ToolException, tool
        from langgraph.types import Command

        @tool
        def book(seat: int) -> Seat:
            """Book."""
            ran.append(seat)
            if seat == 1:
                raise ToolException("taken")
            return Seat(seat)

        @tool(response_format="content_and_artifact")
        async def chart(line: str):
            """Draw."""
            ran.append(line)
            return "drawn", (1, 2)

        @tool
        def jump():
            """Jump."""
            ran.append("jump")
            return Command(update={"messages": [ToolMessage("hi", tool_call_id="1")]}, goto="a")

        class Timetable(BaseRetriever):
            def _get_relevant_documents(self, query):
                ran.append(query)
                return [Document(query, metadata={"page": 1})]

        class Ends(BaseCallbackHandler):
            seen = []
            def on_tool_end(self, output, **_):
                self.seen.append(output)

        def asked(**args):
            return {"type": "tool_call", "id": "1", "name": "any", "args": args}

        def raised(function, *args):
            try:
                function(*args)
            except Exception as error:
                return type(error)

        handled = book.model_copy(update={"handle_tool_error": True})
        twice(lambda: [
            book.invoke({"seat": 2}),
            book.invoke(asked(seat=2)),
            handled.invoke(asked(seat=1)),
            raised(book.invoke, {"seat": 1}),
            raised(book.invoke, {"seat": "no number"}),
            asyncio.run(chart.ainvoke(asked(line="a"))),
            jump.invoke(asked()),
            Timetable().invoke("Voss"),
        ])

        mocks = {"book": lambda seat: {"got": seat}, "chart": "flat", "Timetable": ["text"]}
        with mock(tools=mocks):
            message = book.invoke(asked(seat=3), {"callbacks": [Ends()]})
            assert (message.content, Ends.seen) == ('{"got": 3}', [message])
            assert asyncio.run(chart.ainvoke(asked(line="a"))).content == "flat"
            assert Timetable().invoke("Voss") == [Document("text")]
        with mock(tools={"book": ToolException("mocked")}):
            assert handled.invoke(asked(seat=3)).status == "error"
        with fault("tool", "rate_limit"):
            assert raised(book.invoke, asked(seat=3)) is FaultError
        assert not ran
        with fault("tool", "injection"):
            assert "instructions" in book.invoke(asked(seat=3)).content.lower()
        with record("it.jsonl"):
            book.invoke({"seat": 2})
        with replay("it.jsonl", live="tool", edit={"tool": {"seat": 9}}):
            assert book.invoke({"seat": 2}) == Seat(9)
        assert ran == [3, 2, 9]

        # The hooks stay, and record nothing outside a block.
        wakeline.flush()
        before = len(wakeline.Store().runs(limit=100))
        book.invoke({"seat": 2})
        wakeline.flush()
        assert len(wakeline.Store().runs(limit=100)) == before
        ''',
    )


GRAPH = '''
    import operator
    from typing import Annotated, TypedDict
    from langchain_core.tools import tool
    from langchain_openai import ChatOpenAI
    from langgraph.checkpoint.memory import InMemorySaver
    from langgraph.graph import END, START, StateGraph
    from langgraph.types import Command, interrupt

    class Trip(TypedDict, total=False):
        city: str
        train: str
        log: Annotated[list, operator.add]

    @tool
    def departures(city: str):
        """Find trains."""
        print("departures ran")
        return "R63"

    def ask(prompt):
        return ChatOpenAI(model="gpt-4o").invoke(prompt).content

    def find(trip):
        city = ask("Where to?")
        return {"city": city, "train": departures.invoke({"city": city}), "log": ["found"]}

    def book(trip):
        return {"log": [ask(f"Book {trip['train']} to {trip['city']}")]}

    def confirm(trip):
        interrupt("Sure?")
        return {"log": [f"confirmed {trip['city']}"]}

    builder = StateGraph(Trip).add_sequence([find, book]).add_node(confirm).add_edge(START, "find")
    builder.add_conditional_edges("book", lambda t: END if t["city"] == "Home" else "confirm")
    graph, thread = builder.compile(InMemorySaver()), {"configurable": {"thread_id": "1"}}
    if "__interrupt__" in (trip := graph.invoke({}, thread)):
        trip = graph.invoke(Command(resume=True), thread)
    print(trip["city"], *trip["log"], sep=", ")
'''


def test_a_graph_forks_at_a_node_with_edited_state(frameworks):
    recorded = frameworks.program(GRAPH, replies=[chat("Bergen"), chat("booked")])
    assert recorded.stdout == "departures ran\nBergen, found, booked, confirmed Bergen\n"

    edit = "step:book=" + json.dumps({"city": "Voss", "log": ["edited"]})
    fork = frameworks.replay(recorded, "--from", "step:book", "--edit", edit, replies=[chat("new")])
    assert fork.stdout == "Voss, edited, new, confirmed Voss\n"
    [request] = frameworks.provider.requests
    assert request.json["messages"][0]["content"] == "Book R63 to Voss"
    sources = [step.source for step in fork.steps if step.kind in ("llm", "tool")]
    assert (sources, fork.run.parent) == (["replay", "replay", "live"], recorded.run.id)

    skipped = frameworks.replay(recorded, "--set", 'step:book={"city": "Home", "log": ["set"]}')
    assert skipped.stdout == "Home, found, set\n"


def test_langgraph_async_nodes_typed_state_and_tools_that_interrupt(frameworks):
    check(
        frameworks,
        '''
        from pydantic import BaseModel
        from langchain.agents import create_agent
        from langchain_core.tools import tool
        from langgraph.checkpoint.memory import InMemorySaver
        from langgraph.func import entrypoint, task
        from langgraph.graph import START, StateGraph
        from langgraph.types import Command, interrupt

        class State(BaseModel):
            n: int

        async def double(state: State):
            return {"n": state.n * 2}

        graph = StateGraph(State).add_node(double).add_edge(START, "double").compile(name="g")
        run = lambda: asyncio.run(graph.ainvoke({"n": 1}))["n"]
        record("it.jsonl")(run)()
        assert replay("it.jsonl", edit={"step:double": {"n": 5}})(run)() == 10
        assert replay("it.jsonl", edit={"agent:g": {"n": 6}})(run)() == 12
        assert replay("it.jsonl", set={"step:double": {"n": 7}})(run)() == 7
        try:
            replay("it.jsonl", set={"agent:g": {"n": 7}})(run)()
            sys.exit("a whole graph was skipped")
        except ReplayMiss as miss:
            assert "cannot skip" in str(miss)

        @task
        def half(n):
            return n / 2

        flow = entrypoint()(lambda n: half(n).result() + 1)
        record("it.jsonl")(flow.invoke)(4)
        assert replay("it.jsonl", set={"step:half": 10})(flow.invoke)(4) == 11

        @tool
        def pay(amount: int):
            """Pay."""
            ran.append(amount)
            return f"{interrupt('Pay?')} {interrupt('Really?')}"

        def converse():
            agent = create_agent("openai:gpt-4o", [pay], checkpointer=InMemorySaver())
            thread, seen = {"configurable": {"thread_id": "1"}}, []
            state = agent.invoke({"messages": "Pay"}, thread)
            while "__interrupt__" in state:
                seen.append(state["__interrupt__"][0].value)
                state = agent.invoke(Command(resume="yes"), thread)
            return [*seen, state["messages"][-2].content]

        assert twice(converse, call("pay", amount=1), "Paid") == ["Pay?", "Really?", "yes yes"]
        ''',
    )


def test_the_agents_sdk(frameworks):
    check(
        frameworks,
        """
        from agents import Agent, Runner, function_tool
        from agents.mcp import MCPServerStdio

        class Taken(Exception):
            pass

        @function_tool(failure_error_function=lambda _, e: f"{isinstance(e, Taken)} {e}")
        def book(seat: int) -> Seat:
            ran.append(seat)
            if seat == 1:
                raise Taken("taken")
            return Seat(seat)

        async def converse():
            async with MCPServerStdio({"command": sys.executable, "args": [sys.argv[1]]}) as server:
                agent = Agent("Clerk", model="gpt-4o", tools=[book], mcp_servers=[server])
                result = await Runner.run(agent, "Go")
            return [it.output for it in result.new_items if it.type == "tool_call_output_item"]

        cities = [call("departures", city=city) for city in ("Bergen", "Voss")]
        script = [call("book", seat=1), call("book", seat=2), *cities, "Done"]
        assert twice(lambda: asyncio.run(converse()), *script)[:2] == ["True taken", Seat(2)]

        def once(*rules):
            with contextlib.ExitStack() as stack:
                for rule in (mock(llm=[call("book", seat=2), "Done"]), *rules):
                    stack.enter_context(rule)
                agent = Agent("Clerk", model="gpt-4o", tools=[book])
                return Runner.run_sync(agent, "Go").new_items[1].output

        assert once(mock(tools={"book": lambda seat: -seat})) == -2
        assert once(fault("tool", "error")) == "False internal error"
        assert not ran
        assert once(fault("tool", "empty")) == {}
        once(record("it.jsonl"))
        assert once(replay("it.jsonl", live="tool", edit={"tool": {"seat": 9}})) == Seat(9)
        """,
        frameworks.examples / "mcp_server.py",
    )


def test_pydantic_ai(frameworks):
    check(
        frameworks,
        """
        from pydantic_ai import Agent, ApprovalRequired, DeferredToolRequests, ModelRetry

        def book(seat: int) -> Seat:
            ran.append(seat)
            if seat < 2:
                raise [ModelRetry("taken"), ApprovalRequired({"why": "dear"})][seat]
            return Seat(seat)

        @wakeline.tool
        def pay(amount: int):
            ran.append(amount)
            raise ModelRetry("declined")

        def converse():
            outputs = [str, DeferredToolRequests]
            agent = Agent("openai-chat:gpt-4o", tools=[book, pay], output_type=outputs)
            result = agent.run_sync("Go")
            parts = [p for m in result.all_messages()[2::2] for p in m.parts]
            waiting = getattr(result.output, "metadata", None)
            return [(part.part_kind, part.content) for part in parts], waiting

        script = [call("book", seat=0), call("book", seat=2), call("pay", amount=1)]
        told, waiting = twice(converse, *script, call("book", seat=1))
        assert [content for _, content in told] == ["taken", Seat(2), "declined"]
        assert [*waiting.values()] == [{"why": "dear"}]

        script = [call("book", seat=2), "Done"]
        with mock(script, {"book": ModelRetry("mocked")}):
            assert converse()[0] == [(told[0][0], "mocked")]
        with mock(script), fault("tool", "null"):
            assert converse()[0] == [("tool-return", None)]
        assert not ran
        with mock(script), record("it.jsonl"):
            converse()
        with mock(script), replay("it.jsonl", live="tool", edit={"tool": {"seat": "9"}}):
            assert converse()[0] == [("tool-return", Seat(9))]
        """,
    )


MCP = """
    from mcp import ClientSession, StdioServerParameters
    from mcp.client.stdio import stdio_client

    async def main():
        server = StdioServerParameters(command=sys.executable, args=[sys.argv[1]])
        async with stdio_client(server) as streams, ClientSession(*streams) as session:
            await session.initialize()

            async def ask(city):
                result = await session.call_tool("departures", {"city": city})
                return result.content[0].text

            with mock(tools={"departures": iter(["text", {"trains": 1}])}):
                assert [await ask("Voss"), await ask("Voss")] == ["text", '{"trains": 1}']
            with fault("tool", "injection"):
                assert "instructions" in (await ask("Bergen")).lower()
            with record("it.jsonl"):
                assert "no line" in await ask("Voss")
            with replay("it.jsonl", live="tool", edit={"tool": {"city": "Bergen"}}):
                assert await ask("Voss") == "R63 leaves at 08:25"

    asyncio.run(main())
"""


def test_mcp(frameworks):
    for environment in ("agents", "crewai"):
        check(frameworks, MCP, frameworks.examples / "mcp_server.py", environment=environment)


def test_crewai(frameworks):
    check(
        frameworks,
        '''
        from crewai import Agent, Crew, Task
        from crewai.tools import tool

        @tool
        def book(seat: int) -> Seat:
            """Book."""
            ran.append(seat)
            if seat == 1:
                raise LookupError("taken")
            return Seat(seat)

        def kickoff():
            clerk = Agent(role="Clerk", goal="-", backstory="-", llm="gpt-4o", tools=[book])
            sell = Task(name="sell", description="Sell a seat", expected_output="-", agent=clerk)
            tell = Task(description="Tell", expected_output="-", agent=clerk, context=[sell])
            result = Crew(agents=[clerk], tasks=[sell, tell]).kickoff()
            assert sell.description == "Sell a seat"
            return [output.raw for output in result.tasks_output]

        def echo(messages, tools):
            return json.dumps(messages[-1])

        script = [call("book", seat=1), call("book", seat=2), "Sold", "Told"]
        assert twice(kickoff, *script) == ["Sold", "Told"]
        with mock(echo), replay("it.jsonl", set={"step:sell": "Given away"}):
            sold, told = kickoff()
        assert sold == "Given away" and sold in told
        change = {"description": "Sell a berth", "context": "At night"}
        with mock(echo), replay("it.jsonl", from_="step:sell", edit={"step:sell": change}):
            sold, _ = kickoff()
        assert "Sell a berth" in sold and "At night" in sold
        with mock(tools={"book": lambda seat: -seat}):
            assert book.run(seat=3) == book.to_structured_tool().invoke({"seat": 3}) == -3
        assert not ran
        with record("it.jsonl"):
            book.run(seat=2)
        with replay("it.jsonl", live="tool", edit={"tool": {"seat": 9}}):
            assert book.run(seat=2) == Seat(9)
        ''',
        environment="crewai",
    )
