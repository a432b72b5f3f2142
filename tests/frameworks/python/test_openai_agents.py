"""The OpenAI Agents SDK's agents, tools and handoffs."""

from pathlib import Path

import pytest

from provider import response, response_stream

SERVER = Path(__file__).parents[3] / "examples/frameworks/python/mcp_server.py"


@pytest.mark.parametrize(("flags", "reply"), [([], response), (["--stream"], response_stream)])
def test_the_example(frameworks, flags, reply):
    replies = [
        reply(tools=[("transfer_to_trains", {})]),
        reply(tools=[("departures", {"city": "Bergen"})]),
        reply("Take R63."),
    ]
    recorded = frameworks.example("openai_agents_handoff.py", *flags, replies=replies)
    recorded.assert_tree("""
        agent Agent workflow: A train to Bergen? -> Take R63.
          agent Triage: A train to Bergen? -> {handoff=Trains}
            llm: transfer_to_trains()
            tool transfer_to_trains: {} -> {assistant=Trains}
          agent Trains: A train to Bergen? -> Take R63.
            llm: departures()
            tool departures: {city=Bergen} -> R63 leaves for Bergen at 08:25
            llm: Take R63.
    """)
    [handoff] = recorded.named("transfer_to_trains")
    assert handoff.metadata == {"handoff": {"from": "Triage", "to": "Trains"}}


def test_failing_decorated_nested_and_mcp_tools(frameworks):
    recorded = frameworks.program(
        """
        import asyncio, sys, wakeline
        from agents import Agent, RunConfig, Runner, function_tool
        from agents.mcp import MCPServerStdio

        @function_tool
        def book(seat: int):
            raise LookupError("taken")

        @function_tool
        @wakeline.tool(capture_output=False)
        def pay(amount: int):
            if amount > 9:
                raise OverflowError("too much")
            return "receipt"

        async def main():
            cashier = Agent(name="Cashier", model="gpt-4o", tools=[pay]).as_tool("cashier", "Pays.")
            async with MCPServerStdio(
                {"command": sys.executable, "args": sys.argv[1:]}, client_session_timeout_seconds=60
            ) as server:
                agent = Agent("Clerk", model="gpt-4o", tools=[book, cashier], mcp_servers=[server])
                await Runner.run(agent, "Go", run_config=RunConfig(workflow_name="desk"))

        asyncio.run(main())
        """,
        SERVER,
        replies=[
            response(tools=[("book", {"seat": 1})]),
            response(tools=[("cashier", {"input": "Pay"})]),
            response(tools=[("pay", {"amount": 10})]),
            response(tools=[("pay", {"amount": 1})]),
            response("Paid."),
            response(tools=[("departures", {"city": "Bergen"})]),
            response(tools=[("departures", {"city": "Oslo"})]),
            response("Done."),
        ],
    )
    recorded.assert_tree("""
        agent desk: Go -> Done.
          agent Clerk: Go -> Done.
            llm: book()
            tool book [error]: {seat=1} -> LookupError
            llm: cashier()
            tool cashier: {input=Pay} -> Paid.
              agent desk: Pay -> Paid.
                agent Cashier: Pay -> Paid.
                  llm: pay()
                  tool pay [error]: {amount=10} -> OverflowError
                  llm: pay()
                  tool pay: {amount=1} -> null
                  llm: Paid.
            llm: departures()
            tool departures: {city=Bergen} -> {type=text, text=R63 leaves at 08:25}
            llm: departures()
            tool departures [error]: {city=Oslo} -> Error
            llm: Done.
    """)


def test_an_approval_pauses_and_too_many_turns_fail(frameworks):
    book, look = [("book", {"seat": 1})], [("look", {})]
    recorded = frameworks.program(
        """
        import asyncio, contextlib
        from agents import Agent, MaxTurnsExceeded, Runner, function_tool

        @function_tool(needs_approval=True)
        def book(seat: int):
            return "booked"

        @function_tool
        def look():
            return "nothing"

        agent = Agent(name="Clerk", model="gpt-4o", tools=[book, look])

        async def main():
            paused = await Runner.run(agent, "Book")
            state = paused.to_state()
            state.approve(paused.interruptions[0])
            await Runner.run(agent, state)
            with contextlib.suppress(MaxTurnsExceeded):
                await Runner.run(agent, "Look", max_turns=1)
            with contextlib.suppress(MaxTurnsExceeded):
                async for _ in Runner.run_streamed(agent, "Stream", max_turns=1).stream_events():
                    pass

        asyncio.run(main())
        """,
        replies=[
            response(tools=book),
            response("Done."),
            response(tools=look),
            response_stream(tools=look),
        ],
    )
    recorded.assert_tree("""
        agent Agent workflow [paused]: Book -> {approvals=[book]}
          agent Clerk [paused]: Book -> {approvals=[book]}
            llm: book()
        agent Agent workflow: null -> Done.
          agent Clerk: Book -> Done.
            tool book: {seat=1} -> booked
            llm: Done.
        agent Agent workflow [error]: Look -> MaxTurnsExceeded
          agent Clerk [error]: Look -> MaxTurnsExceeded
            llm: look()
            tool look: {} -> nothing
        agent Agent workflow [error]: Stream -> MaxTurnsExceeded
          agent Clerk [error]: Stream -> MaxTurnsExceeded
            llm: look()
            tool look: {} -> nothing
    """)
