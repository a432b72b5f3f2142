"""Chatting with a real LangGraph graph, with and without a plug-in."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
GRAPHS = {
    "py": """
        from langgraph.config import get_config, get_store
        from langgraph.graph import START, MessagesState, StateGraph
        from langgraph.store.memory import InMemoryStore

        class State(MessagesState):
            count: int

        def tally(state):
            get_store().put(("users", "ada"), "thread", {"id": get_config()["configurable"]["thread_id"]})
            return {"count": state.get("count", 0) + 1}

        def answer(state):
            return {"messages": [("ai", f"{state['messages'][-1].content} is no. {state['count']}")]}

        builder = StateGraph(State).add_sequence([tally, answer]).add_edge(START, "tally")
        graph = builder.compile(store=InMemoryStore())
    """,  # noqa: E501
    "mjs": """
        import { Annotation, InMemoryStore, MessagesAnnotation, START, StateGraph } from "@langchain/langgraph";

        export const graph = new StateGraph(Annotation.Root({ ...MessagesAnnotation.spec, count: Annotation() }))
          .addNode("tally", async ({ count = 0 }, { store, configurable }) => {
            await store.put(["users", "ada"], "thread", { id: configurable.thread_id });
            return { count: count + 1 };
          })
          .addNode("answer", ({ messages, count }) => ({ messages: [["ai", `${messages.at(-1).content} is no. ${count}`]] }))
          .addEdge(START, "tally").addEdge("tally", "answer")
          .compile({ store: new InMemoryStore() });
    """,  # noqa: E501
}
PLUGINS = {
    "py": """
        def build_input(text, state): return {"messages": [("user", text.upper())]}
        def render_state(state): return f"counted {state.get('count')}"
        def render_reply(text): return f"<<{text}>>"
        def render_store(store): raise KeyError("broken")
        commands = {"reset": lambda state, argument: {"count": int(argument)}}
    """,
    "mjs": """
        export const buildInput = (text) => ({ messages: [["user", text.toUpperCase()]] });
        export const renderState = (state) => `counted ${state.count}`;
        export const renderReply = (text) => `<<${text}>>`;
        export const renderStore = () => { throw new Error("broken"); };
        export const commands = { reset: (state, argument) => ({ count: Number(argument) }) };
    """,
}


@pytest.fixture
def chat(debug, project, language):
    project.write(f"graph.{language}", GRAPHS[language])
    [packages] = ROOT.glob(".venv-agents/lib/*/site-packages")
    project.env |= {"PYTHONPATH": packages, "LANGSMITH_TRACING": "false"}
    scope = ROOT / "examples/frameworks/node/node_modules/@langchain"
    os.symlink(scope, project.path / "node_modules/@langchain")

    def start(*flags):
        screen = debug("graph:graph" if language == "py" else "graph.mjs", *flags)
        screen.sees("waiting for a message")
        return screen

    return start


def test_a_thread_goes_on_stops_at_a_change_of_state_and_steps_back(chat):
    screen = chat("--thread-id", "t7")
    screen.press("\rHei\r", "waiting for a message", "Hei is no. 1")
    screen.press("5", "users/ada/", 'thread: {"id":"t7"}')
    screen.press("bstate.count\r", "breakpoints: ")
    screen.press("4\rTo\r", r"after step tally \(state.count changed\)", "Update by tally")
    screen.press("n", "before step answer", "count: 1 → 2")
    screen.press("u", r"before memory store.put \(rerun\)")
    screen.press("u", r"before step tally \(rerun\)")
    screen.press("d\r", "no breakpoints")
    screen.press("n", "after step tally")
    screen.press('t{"count": 40}\r', "before the next node")
    screen.press("c2", "waiting for a message", "Hei is no. 1", "To is no. 40")


def test_a_plug_in_builds_renders_and_commands_and_a_broken_part_is_a_warning(
    chat, project, language
):
    screen = chat("--plugin", project.write(f"plugin.{language}", PLUGINS[language]))
    screen.sees("warning: the plug-in's render_?[sS]tore .*broken")
    screen.press("\rhei\r", "<<HEI is no. 1>>")
    screen.press("5", "users/ada/")
    screen.press("4:reset 9\r", "counted 9")
    screen.press(":absent\r", "there is no command")
    screen.press("2\rto\r", "<<TO is no. 10>>")


def test_a_plug_in_that_does_not_load_leaves_the_defaults(chat, project, language):
    screen = chat("--plugin", project.write(f"plugin.{language}", "this is no program"))
    screen.sees("warning: the plug-in's file")
    screen.press("\rHei\r", "Hei is no. 1")
