"""CrewAI's crews, tasks, agents and tools."""

from provider import chat, chat_stream


def test_the_example(frameworks):
    replies = [chat(tools=[("find_departures", {"city": "Bergen"})]), chat("R63"), chat("Go.")]
    recorded = frameworks.example("crewai_crew.py", replies=replies, environment="crewai")
    assert recorded.stdout == "Go.\n"
    recorded.assert_tree("""
        agent travel: {city=Bergen} -> Go.
          step find: {description=Find a train to Bergen, expected_output=One} -> R63
            agent Planner: Find a train to Bergen -> R63
              llm: find_departures()
              tool find_departures: {city=Bergen} -> R63 leaves for Bergen at 08:25
              llm: R63
          step Tell the traveller: {description=Tell the traveller, expected_output=A line, \
context=R63} -> Go.
            agent Writer: Tell the traveller -> Go.
              llm: Go.
    """)


def test_other_kickoffs_and_tools_that_fail_or_are_decorated(frameworks):
    recorded = frameworks.program(
        '''
        import asyncio, wakeline
        from crewai import Agent, Crew, Task
        from crewai.tools import BaseTool, tool

        @tool
        @wakeline.tool(capture_output=False)
        def pay(amount: int) -> str:
            """Pay."""
            return "receipt"

        class Book(BaseTool):
            name: str = "book"
            description: str = "Book."

            def _run(self, seat: int):
                if seat == 1:
                    raise LookupError("taken")
                return "booked"

        def clerk():
            return Agent(role="Clerk", goal="-", backstory="-", llm="gpt-4o", tools=[pay, Book()])

        def crew(name, **options):
            task = Task(description="Sell", expected_output="-", agent=clerk())
            return Crew(name=name, agents=[task.agent], tasks=[task], **options)

        async def main():
            await crew("async").akickoff()
            await clerk().kickoff("In a loop")

        clerk().kickoff("Alone")
        asyncio.run(main())
        list(crew("streamed", stream=True).kickoff())
        Book().to_structured_tool().invoke({"seat": 2})
        pay.to_structured_tool().invoke({"amount": 2})
        ''',
        replies=[
            chat(tools=[("book", {"seat": 1})]),
            chat(tools=[("pay", {"amount": 1})]),
            *map(chat, ["one", "two", "three"]),
            chat_stream("four"),
        ],
        environment="crewai",
    )
    recorded.assert_tree("""
        agent Clerk: Alone -> one
          llm: book()
          tool book [error]: {seat=1} -> LookupError
          llm: pay()
          tool pay: {amount=1} -> null
          llm: one
        agent async: null -> two
          step Sell: {description=Sell, expected_output=-} -> two
            agent Clerk: Sell -> two
              llm: two
        agent Clerk: In a loop -> three
          llm: three
        agent streamed: null -> four
          step Sell: {description=Sell, expected_output=-} -> four
            agent Clerk: Sell -> four
              llm: four
        tool book: {seat=2} -> booked
        tool pay: {amount=2} -> null
    """)
