"""LangGraph's graphs, nodes, store and interrupts."""

import textwrap

from provider import chat

PRELUDE = """
import asyncio, contextlib, operator, threading, wakeline
from typing import Annotated, TypedDict
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from langgraph.types import Command, interrupt

class State(TypedDict):
    log: Annotated[list, operator.add]

def graph_of(node, name, **options):
    builder = StateGraph(State).add_node("node", node).add_edge(START, "node")
    return builder.compile(name=name, **options)

THREAD = {"configurable": {"thread_id": "1"}}
"""


def record(frameworks, source):
    return frameworks.program(PRELUDE + textwrap.dedent(source))


def edges(step):
    arrows = {False: "->", True: "?>"}
    return [
        f"{edge['source']} {arrows[edge['conditional']]} {edge['target']}"
        for edge in step.metadata["graph"]["edges"]
    ]


def test_the_example(frameworks):
    recorded = frameworks.example("langgraph_graph.py", replies=[chat("R63")])
    trip = "city=Bergen, seat=window, train=R63"
    recorded.assert_tree(f"""
        memory store.put: {{namespace=[users, ada], key=seat, value={{side=window}}}} -> null
        agent booking [paused]: {{city=Bergen}} -> {{{trip}, __interrupt__=[Book R63?]}}
          step recall: {{city=Bergen}} -> {{seat=window}}
            memory store.get: {{namespace=[users, ada], key=seat}} -> {{side=window}}
          step plan: {{city=Bergen, seat=window}} -> {{{trip}}}
            agent planner: {{city=Bergen, seat=window}} -> {{{trip}}}
              step choose: {{city=Bergen, seat=window}} -> {{train=R63}}
                llm: R63
          step confirm [paused]: {{{trip}}} -> {{__interrupt__=[Book R63?]}}
        agent booking: {{resume=true, goto=[]}} -> {{{trip}, approved=true}}
          step confirm: {{{trip}}} -> {{approved=true}}
          step book: {{{trip}, approved=true}} -> null
            memory store.put: {{namespace=[users, ada], key=booking, value={{train=R63}}}} -> null
    """)
    graph = recorded.named("booking")[0]
    nodes = ["__start__", "recall", "plan", "confirm", "book", "__end__"]
    assert graph.metadata["graph"]["nodes"] == nodes
    assert edges(graph) == [
        "__start__ -> recall",
        "book -> __end__",
        "confirm ?> __end__",
        "confirm ?> book",
        "plan -> confirm",
        "recall -> plan",
    ]


def test_parallel_branches_keep_their_parents_however_the_graph_is_run(frameworks):
    recorded = record(
        frameworks,
        """
        both = threading.Barrier(2, timeout=30)

        def branch(name):
            def node(state):
                both.wait()
                wakeline.event(name)
                return {"log": [name]}
            return node

        builder = StateGraph(State).add_node("a", branch("a")).add_node("b", branch("b"))
        builder.add_edge(START, "a").add_edge(START, "b")
        graph = builder.add_node("join", lambda _: None).add_edge(["a", "b"], "join").compile()

        def named(name):
            return {"log": []}, {"run_name": name}

        async def main():
            await graph.ainvoke(*named("ainvoke"))
            async for _ in graph.astream(*named("astream"), stream_mode="messages"):
                pass
            async for _ in graph.astream_events(*named("astream_events")):
                pass

        asyncio.run(main())
        graph.invoke(*named("invoke"))
        for _ in graph.stream(*named("stream")):
            wakeline.event("reader")
        """,
    )
    body = """: {log=[]} -> {log=[a, b]}
  step a: {log=[]} -> {log=[a]}
    event a: null -> null
  step b: {log=[]} -> {log=[b]}
    event b: null -> null
  step join: {log=[a, b]} -> null
"""
    ways = ["ainvoke", "astream", "astream_events", "invoke", "stream"]
    graphs = "".join(f"agent {way}{body}" for way in ways)
    recorded.assert_tree(graphs + "event reader: null -> null\n" * 3, sort=True)
    assert edges(recorded.steps[0])[2:] == ["a -> join", "b -> join", "join -> __end__"]


def test_each_way_to_end_early(frameworks):
    recorded = record(
        frameworks,
        """
        from langchain_core.tools import tool
        from langgraph.errors import GraphRecursionError

        @tool
        def ask(question: str):
            "Ask."
            return interrupt(question)

        start = {"log": []}
        with contextlib.suppress(ZeroDivisionError):
            graph_of(lambda _: 1 / 0, "fails").invoke(start)

        looping = graph_of(lambda _: Command(goto="node"), "loops")
        with contextlib.suppress(GraphRecursionError):
            looping.invoke(start, {"recursion_limit": 1})
        next(looping.stream(start, {"run_name": "left"}))

        saved = {"checkpointer": InMemorySaver()}
        graph_of(print, "before", interrupt_before=["node"], **saved).invoke(start, THREAD)

        inner = graph_of(lambda _: ask.invoke({"question": "Sure?"}), "inner")
        outer = graph_of(inner, "outer", checkpointer=InMemorySaver())
        asyncio.run(outer.ainvoke(start, THREAD))

        asks = graph_of(lambda _: interrupt("Sure?"), "seen", checkpointer=InMemorySaver())
        assert "__interrupt__" in next(asks.stream(start, THREAD))

        child = graph_of(lambda _: Command(graph=Command.PARENT, update={"log": [1]}), "child")
        assert graph_of(child, "parent").invoke(start) == {"log": [1]}
        """,
    )
    recorded.assert_tree("""
        agent fails [error]: {log=[]} -> ZeroDivisionError
          step node [error]: {log=[]} -> ZeroDivisionError
        agent loops [error]: {log=[]} -> GraphRecursionError
          step node: {log=[]} -> {goto=node}
        agent left [cancelled]: {log=[]} -> null
          step node: {log=[]} -> {goto=node}
        agent before [paused]: {log=[]} -> {log=[], __interrupt__=[]}
        agent outer [paused]: {log=[]} -> {log=[], __interrupt__=[Sure?]}
          step node [paused]: {log=[]} -> {__interrupt__=[Sure?]}
            agent inner [paused]: {log=[]} -> {__interrupt__=[Sure?]}
              step node [paused]: {log=[]} -> {__interrupt__=[Sure?]}
                tool ask [paused]: {question=Sure?} -> {__interrupt__=[Sure?]}
        agent seen [paused]: {log=[]} -> {__interrupt__=[Sure?]}
          step node [paused]: {log=[]} -> {__interrupt__=[Sure?]}
        agent parent: {log=[]} -> {log=[1]}
          step node: {log=[]} -> {log=[1]}
            agent child: {log=[]} -> {graph=__parent__, update={log=[1]}, goto=[]}
              step node: {log=[]} -> {graph=__parent__, update={log=[1]}, goto=[]}
    """)


def test_the_store_and_the_functional_api(frameworks):
    recorded = record(
        frameworks,
        """
        from langgraph.func import entrypoint, task
        from langgraph.store.base.batch import AsyncBatchedBaseStore
        from langgraph.store.memory import InMemoryStore

        memory = InMemoryStore()

        class Batched(AsyncBatchedBaseStore):
            async def abatch(self, operations):
                return memory.batch(operations)

        @task
        async def double(number):
            return 2 * number

        @entrypoint()
        async def flow(number):
            store = Batched()
            await store.aput(("n",), "k", {"v": await double(number)})
            await asyncio.to_thread(store.get, ("n",), "k")
            await memory.asearch(("n",), limit=1)
            await store.adelete(("n",), "k")
            return memory.get(("n",), "k") is None

        asyncio.run(flow.ainvoke(2))
        """,
    )
    recorded.assert_tree("""
        agent LangGraph: 2 -> true
          step flow: 2 -> true
            step double: [[2], {}] -> 4
            memory store.put: {namespace=[n], key=k, value={v=4}} -> null
            memory store.get: {namespace=[n], key=k} -> {v=4}
            memory store.search: {namespace=[n], limit=1} -> [{namespace=[n], key=k, value={v=4}}]
            memory store.delete: {namespace=[n], key=k} -> null
            memory store.get: {namespace=[n], key=k} -> null
    """)


def test_a_health_node_sends_the_agent_back_with_feedback(project, agents_python):
    source = """
        @wakeline.step(kind="llm")
        def model(messages):
            return "Your book is renewed."

        def agent(state):
            result = {"due": "May"} if state["log"] else {"error": "the service is down"}
            wakeline.tool("renew")(lambda: result)()
            asked = {"role": "user", "content": "Renew it."}
            model([asked, {"role": "tool", "content": str(result)}])

        builder = StateGraph(State).add_node(agent).add_edge(START, "agent")
        builder.add_node("health", wakeline.health_node("agent", key="log"))
        builder.add_edge("agent", "health")
        [told] = builder.compile().invoke({"log": []})["log"]
        assert told["role"] == "user" and "renew failed" in told["content"]
    """
    script = project.write("health.py", PRELUDE + textwrap.dedent(source))
    project.cli("run", "--", agents_python, script)
    nodes = [step.name for step in project.latest().steps if step.kind == "step"]
    assert nodes == ["agent", "health"] * 2
