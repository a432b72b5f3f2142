"""LangChain's agents, tools and retrievers."""

from provider import chat, chat_stream


def test_the_example(frameworks):
    replies = [chat(tools=[("departures", {"city": "Bergen"})]), chat("Take R63.")]
    recorded = frameworks.example("langchain_agent.py", replies=replies)
    assert recorded.stdout == "Take R63.\n"
    recorded.assert_tree("""
        agent travel: {messages=[{role=user, content=A train to Bergen?}]} -> \
{messages=[<human>, <ai>, <tool>, <ai>]}
          step model: {messages=[<human>]} -> [{update={messages=[<ai>]}, goto=[]}]
            llm: departures()
          step tools: [{name=departures, args={city=Bergen}, id=call_0_0, type=tool_call}] -> \
{messages=[<tool>]}
            tool departures: {city=Bergen} -> R63 leaves for Bergen at 08:25
              tool Timetable: {query=Bergen} -> [<R63 leaves for Bergen at 08:25>]
          step model: {messages=[<human>, <ai>, <tool>]} -> [{update={messages=[<ai>]}, goto=[]}]
            llm: Take R63.
    """)


def test_tools_that_fail_and_tools_that_are_decorated(frameworks):
    recorded = frameworks.program('''
        import asyncio, contextlib, wakeline
        from langchain_core.tools import BaseTool, StructuredTool, ToolException, tool

        @tool
        @wakeline.tool(capture_output=False)
        def pay(amount: int) -> str:
            """Pay."""
            return "receipt"

        class Refund(BaseTool):
            name: str = "refund"
            description: str = "Refund."

            @wakeline.tool("refund", capture_input=False)
            def _run(self, amount: int):
                return "refunded"

        @tool(response_format="content_and_artifact")
        async def chart(line: str):
            """Draw."""
            return "drawn", [1, 2]

        def book(seat: int):
            """Book."""
            raise ToolException("taken")

        def call(tool, **args):
            return {"type": "tool_call", "id": "1", "name": tool.name, "args": args}

        async def main():
            await pay.ainvoke({"amount": 2})
            await Refund().ainvoke({"amount": 2})
            await chart.ainvoke(call(chart, line="R63"))

        assert pay.invoke({"amount": 1}) == "receipt"
        asyncio.run(main())
        with contextlib.suppress(ToolException):
            StructuredTool.from_function(book).invoke({"seat": 1})
        handled = StructuredTool.from_function(book, handle_tool_error=True)
        assert handled.invoke(call(handled, seat=2)).content == "taken"
    ''')
    recorded.assert_tree("""
        tool pay: {amount=1} -> null
        tool pay: {amount=2} -> null
        tool refund: null -> refunded
        tool chart: {line=R63} -> {content=drawn, artifact=[1, 2]}
        tool book [error]: {seat=1} -> ToolException
        tool book [error]: {seat=2} -> Error
    """)
    assert [step.error["message"] for step in recorded.named("book")] == ["taken", "taken"]


def test_an_agent_executor_however_it_is_called(frameworks):
    recorded = frameworks.program(
        '''
        import asyncio
        from langchain_classic.agents import AgentExecutor, create_tool_calling_agent
        from langchain_core.prompts import ChatPromptTemplate
        from langchain_core.tools import tool
        from langchain_openai import ChatOpenAI

        @tool
        def departures(city: str) -> str:
            """Find trains."""
            return "R63"

        prompt = ChatPromptTemplate([("user", "{input}"), ("placeholder", "{agent_scratchpad}")])
        agent = create_tool_calling_agent(ChatOpenAI(model="gpt-4o"), [departures], prompt)
        executor = AgentExecutor(agent=agent, tools=[departures])

        async def main():
            await executor.ainvoke({"input": "ainvoke"})
            [_ async for _ in executor.astream({"input": "astream"})]

        executor.invoke({"input": "invoke"})
        list(executor.stream({"input": "stream"}))
        asyncio.run(main())
        ''',
        replies=[
            chat_stream(tools=[("departures", {"city": "Bergen"})]),
            *map(chat_stream, ["one", "two", "three", "four"]),
        ],
    )
    recorded.assert_tree("""
        agent AgentExecutor: {input=invoke} -> {output=one}
          llm: departures()
          tool departures: {city=Bergen} -> R63
          llm: one
        agent AgentExecutor: {input=stream} -> {output=two}
          llm: two
        agent AgentExecutor: {input=ainvoke} -> {output=three}
          llm: three
        agent AgentExecutor: {input=astream} -> {output=four}
          llm: four
    """)
