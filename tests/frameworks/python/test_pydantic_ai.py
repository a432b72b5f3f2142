"""Pydantic AI's agents and tools."""

from provider import chat, chat_stream


def test_the_example(frameworks):
    replies = [
        chat(tools=[("departures", {"city": "Bergen"})]),
        chat(tools=[("final_result", {"train": "R63"})]),
    ]
    frameworks.example("pydantic_ai_agent.py", replies=replies).assert_tree("""
        agent travel: A train to Bergen? -> {train=R63}
          llm: departures()
          tool departures: {city=Bergen} -> [R63]
          llm: final_result()
    """)


def test_streams_iteration_and_tools_that_fail_wait_or_are_decorated(frameworks):
    recorded = frameworks.program(
        """
        import asyncio, contextlib, wakeline
        from pydantic_ai import Agent, ApprovalRequired, DeferredToolRequests, ModelRetry

        @wakeline.tool(capture_output=False)
        def pay(amount: int):
            return "receipt"

        def book(seat: int):
            raise [ModelRetry("taken"), LookupError("no such seat"), ApprovalRequired()][seat]

        clerk = Agent(
            "openai-chat:gpt-4o", tools=[pay, book], output_type=[str, DeferredToolRequests]
        )

        async def main():
            async with clerk.iter("iter") as run:
                async for _ in run:
                    pass
            assert clerk.name == "clerk"
            async with clerk.run_stream("stream") as result:
                assert await result.get_output() == "Streamed."
            with contextlib.suppress(LookupError):
                await clerk.run("fail")
            await clerk.run("wait")

        asyncio.run(main())
        with clerk.run_stream_sync("sync") as result:
            assert result.get_output() == "Synced."
        wakeline.event("after")
        """,
        replies=[
            chat(tools=[("book", {"seat": 0})]),
            chat("Sorry."),
            chat_stream(tools=[("pay", {"amount": 1})]),
            chat_stream("Stream", "ed."),
            chat(tools=[("book", {"seat": 1})]),
            chat(tools=[("book", {"seat": 2})]),
            chat_stream("Synced."),
        ],
    )
    recorded.assert_tree("""
        agent clerk: iter -> Sorry.
          llm: book()
          tool book [error]: {seat=0} -> ModelRetry
          llm: Sorry.
        agent clerk: stream -> Streamed.
          llm: pay()
          tool pay: {amount=1} -> null
          llm: Streamed.
        agent clerk [error]: fail -> LookupError
          llm: book()
          tool book [error]: {seat=1} -> LookupError
        agent clerk [paused]: wait -> {approvals=[book]}
          llm: book()
          tool book [paused]: {seat=2} -> {__deferred__=ApprovalRequired}
        agent clerk: sync -> Synced.
          llm: Synced.
        event after: null -> null
    """)
