"""LangGraph: graphs as `agent` steps, nodes as `step`s, and the store as `memory` steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ._hook import Call, Outcome, Step, hook

_START, _END, _INTERRUPT = "__start__", "__end__", "__interrupt__"
_OWN = ("branch:", "join:", "__pregel", "__no_writes__")


def steering(exception: BaseException) -> Outcome | None:
    """LangGraph pauses, and jumps to a parent graph, by raising through tools and nodes."""
    classes = {base.__name__ for base in type(exception).__mro__}
    if "GraphInterrupt" in classes:
        return Outcome("paused", {_INTERRUPT: [pause.value for pause in exception.args[0]]})
    if "GraphDrained" in classes:
        return Outcome("paused")
    if "ParentCommand" in classes:
        # By now the command names its graph by an id that differs in every run.
        command = exception.args[0]
        return Outcome(
            "ok", {"graph": "__parent__", "update": command.update, "goto": command.goto}
        )
    return None


class _Graph(Step):
    """What a graph streams depends on the caller's options, so its output is read from its loop."""

    def __init__(self, graph: Any, /, input: Any, config: Any = None, **_: Any) -> None:
        name = {**(graph.config or {}), **(config or {})}.get("run_name") or graph.get_name()
        self.loop: Any = None
        self.interrupts: list[object] | None = None
        super().__init__(
            Call("agent", name, input, raised=steering, metadata={"graph": _shape(graph)})
        )

    def returned(self, result: Any) -> None:
        # A context that outlives the step must not keep the graph's state alive.
        state, self.loop = getattr(self.loop, "output", None), None
        if self.interrupts is None:
            self.end(Outcome("ok", state))
        else:
            state = state if isinstance(state, dict) else {}
            self.end(Outcome("paused", {**state, _INTERRUPT: self.interrupts}))

    def raised(self, exception: BaseException) -> None:
        # A caller that has seen the interrupt has no reason to read on.
        if isinstance(exception, GeneratorExit) and self.interrupts is not None:
            self.returned(None)
        else:
            super().raised(exception)


def _shape(graph: Any) -> dict[str, object]:
    """Read from the builder, since `get_graph` simulates a run, and calls the user's reducers."""
    builder = getattr(graph, "builder", None)
    if builder is None:
        return {"nodes": list(graph.nodes), "edges": []}
    nodes = [name for name in graph.nodes if name != _START]
    edges = {(source, target, False) for source, target in builder.edges}
    for sources, target in builder.waiting_edges:
        edges |= {(source, target, False) for source in sources}
    for source, branches in builder.branches.items():
        for branch in branches.values():
            targets = branch.ends.values() if branch.ends else {*nodes, _END} - {source}
            edges |= {(source, target, True) for target in targets}
    for source, node in builder.nodes.items():
        edges |= {(source, target, True) for target in node.ends or ()}
    edges |= {(last, _END, False) for last in set(nodes) - {edge[0] for edge in edges}}
    return {
        "nodes": [_START, *nodes, _END],
        "edges": [{"source": s, "target": t, "conditional": c} for s, t, c in sorted(edges)],
    }


def _loop_ended(loop: Any, _type: object, exception: BaseException | None, _: object) -> None:
    if (graph := _Graph.enclosing()) is not None:
        graph.loop = loop
        # `interrupt_before` and `interrupt_after` pause between nodes.
        if type(exception).__name__ == "GraphInterrupt" and graph.interrupts is None:
            graph.interrupts = []


def _node(task: Any, *_: Any, **__: Any) -> Call | None:
    if task.name == _START:
        return None
    graph = _Graph.enclosing()

    def update(result: object) -> object:
        # Under `astream_events` a node's result is streamed, and only its writes are left.
        if result is None:
            return {key: new for key, new in task.writes if not key.startswith(_OWN)} or None
        return result

    def raised(exception: BaseException) -> Outcome | None:
        outcome = steering(exception)
        if graph is not None and outcome is not None and outcome.status == "paused":
            values = outcome.output[_INTERRUPT] if isinstance(outcome.output, dict) else []
            graph.interrupts = [*(graph.interrupts or ()), *values]
        return outcome

    return Call("step", task.name, task.input, update, raised)


def _get(_store: Any, /, namespace: Any, key: Any, **_: Any) -> Call:
    place = {"namespace": namespace, "key": key}
    return Call("memory", "store.get", place, lambda item: None if item is None else item.value)


def _put(_store: Any, /, namespace: Any, key: Any, value: Any, *_: Any, **__: Any) -> Call:
    return Call("memory", "store.put", {"namespace": namespace, "key": key, "value": value})


def _delete(_store: Any, /, namespace: Any, key: Any) -> Call:
    return Call("memory", "store.delete", {"namespace": namespace, "key": key})


def _search(_store: Any, namespace: Any, /, **options: Any) -> Call:
    def found(items: Any) -> object:
        return [{"namespace": i.namespace, "key": i.key, "value": i.value} for i in items]

    return Call("memory", "store.search", {"namespace": namespace, **options}, found)


_OPERATIONS: dict[str, Callable[..., Call]] = {
    "get": _get,
    "put": _put,
    "delete": _delete,
    "search": _search,
}


def _patch_graphs(module: Any) -> None:
    # `invoke` and every other way to run a graph reads one of these.
    hook(module.Pregel, "stream", _Graph)
    hook(module.Pregel, "astream", _Graph)


def _patch_loops(module: Any) -> None:
    hook(module.PregelLoop, "_suppress_interrupt", _loop_ended)


def _patch_nodes(module: Any) -> None:
    hook(module, "run_with_retry", _node)
    hook(module, "arun_with_retry", _node)


def _patch_stores(module: Any) -> None:
    for name, describe in _OPERATIONS.items():
        hook(module.BaseStore, name, describe)
        hook(module.BaseStore, f"a{name}", describe)


def _patch_batched_stores(module: Any) -> None:
    # Their sync methods call these.
    for name, describe in _OPERATIONS.items():
        hook(module.AsyncBatchedBaseStore, f"a{name}", describe)


PATCHES = {
    "langgraph.pregel.main": _patch_graphs,
    "langgraph.pregel._loop": _patch_loops,
    "langgraph.pregel._runner": _patch_nodes,
    "langgraph.store.base": _patch_stores,
    "langgraph.store.base.batch": _patch_batched_stores,
}
