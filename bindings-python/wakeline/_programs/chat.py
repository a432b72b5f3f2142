"""For `wakeline debug GRAPH`: gives a LangGraph graph each message that the user writes."""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import sys
import traceback
from importlib import import_module
from typing import Any

from .. import _debug
from .._debug import plugin
from .._errors import UsageError
from .load import find

_MAX_ITEMS = 1000
_ROLES = {"human": "user", "ai": "assistant"}


def main(target: str) -> None:
    graph = _compiled(find(target, "graph", _is_graph), target)
    config = {"configurable": {"thread_id": os.environ["WAKELINE_DEBUGGER_THREAD"]}}
    # Async nodes have no other form, and some checkpointers have only the other.
    is_async = any(getattr(node.bound, "func", True) is None for node in graph.nodes.values())
    loop = asyncio.new_event_loop()

    def call(method: str, *args: object) -> Any:
        if is_async:
            return loop.run_until_complete(getattr(graph, f"a{method}")(*args))
        return getattr(graph, method)(*args)

    while True:
        snapshot = call("get_state", config)
        asks = [pause.value for task in snapshot.tasks for pause in task.interrupts]
        messages = [*_messages(snapshot.values), *(["interrupt", str(it)] for it in asks)]
        shown = {"state": snapshot.values, "messages": messages or None, "memory": _memory(graph)}
        told = _debug.hold({"chat": shown}, None)
        try:
            if "update" in told:
                call("update_state", config, told["update"])
            elif "say" in told:
                call("invoke", _input(told["say"], snapshot.values, bool(asks)), config)
            else:
                return
        except Exception as error:
            traceback.print_exc()
            _debug.warn(f"the graph raised {error!r}")


def _is_graph(it: object) -> bool:
    return any(base.__name__ in ("Pregel", "StateGraph") for base in type(it).__mro__)


def _compiled(graph: Any, target: str) -> Any:
    if not _is_graph(graph) and callable(graph):
        graph = graph()
    if not _is_graph(graph):
        raise UsageError(f"{target} is no LangGraph graph")
    graph = graph.compile() if hasattr(graph, "compile") else graph
    if graph.checkpointer in (None, True, False):
        saver = import_module("langgraph.checkpoint.memory").InMemorySaver()
        graph = graph.copy({"checkpointer": saver})
    return graph


def _input(text: str, state: object, is_interrupted: bool) -> object:
    value: object = text
    with contextlib.suppress(ValueError):
        value = json.loads(text)
    if is_interrupted:
        return import_module("langgraph.types").Command(resume=value)
    if (built := plugin.call("build_input", text, state)) is not None:
        return built
    return value if isinstance(value, dict) else {"messages": [{"role": "user", "content": text}]}


def _messages(state: Any) -> list[list[str]]:
    def shown(message: Any) -> list[str]:
        members = message if isinstance(message, dict) else getattr(message, "__dict__", {})
        role = str(members.get("role") or members.get("type"))
        calls = [f"{it.get('name')}({it.get('args')})" for it in members.get("tool_calls") or ()]
        text = str(members.get("content", message))
        return [_ROLES.get(role, role), "\n".join(filter(None, [text, *calls]))]

    messages = state.get("messages") if isinstance(state, dict) else None
    return list(map(shown, messages)) if isinstance(messages, list) else []


def _memory(graph: Any) -> object:
    """By `batch`, which makes no step."""
    with contextlib.suppress(Exception):
        search = import_module("langgraph.store.base").SearchOp((), limit=_MAX_ITEMS)
        [items] = graph.store.batch([search])
        return [{"namespace": it.namespace, "key": it.key, "value": it.value} for it in items]
    return None


if __name__ == "__main__":
    try:
        main(sys.argv.pop())
    except UsageError as error:
        print(f"wakeline: {error}", file=sys.stderr)
        sys.exit(2)
