"""LangGraph: graphs as `agent` steps, nodes as `step`s, and the store as `memory` steps."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from .._classes import registering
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


def steer_again(output: object) -> object:
    """Raises for a recorded output what `steering` made it of."""
    if (types := sys.modules.get("langgraph.types")) is None or not isinstance(output, dict):
        return output
    # Each call that has been resumed already returns, and the next one raises.
    while output.keys() == {_INTERRUPT}:
        types.interrupt(output[_INTERRUPT][0])
    is_jump = output.keys() == {"graph", "update", "goto"} and output["graph"] == "__parent__"
    return types.Command(**output) if is_jump else output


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
            self.loop = None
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


def _loop_ticked(loop: Any) -> None:
    if (graph := _Graph.enclosing()) is not None:
        graph.loop = loop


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

    def edited(state: object) -> dict[str, object]:
        # The input of a `Send` or of a `@task` is not the graph's state.
        if graph is not None and graph.loop is not None and task.path[0] == "__pregel_pull":
            _keep(graph.loop, _members(task.input), _members(state))
        return _changed(task, input=state)

    def instead(give: Callable[[], Any]) -> dict[str, object]:
        """The node's writers still run: they apply its update, and choose the next node."""
        module = sys.modules["langgraph._internal._runnable"]
        node = module.coerce_to_runnable(lambda _: steer_again(give()), name=task.name, trace=False)
        return _changed(
            task, proc=module.RunnableSeq(node, *(task.writers or task.proc.steps[-1:]))
        )

    return Call("step", task.name, task.input, update, raised, instead=instead, edited=edited)


def _changed(task: Any, **fields: object) -> dict[str, object]:
    return {"task": sys.modules["dataclasses"].replace(task, **fields)}


def _members(state: object) -> dict[str, object]:
    return state if isinstance(state, dict) else getattr(state, "__dict__", {})


def _keep(loop: Any, old: dict[str, object], new: dict[str, object]) -> None:
    """Puts edited state in the channels, past their reducers, for routers and later nodes."""
    versions = loop.checkpoint["channel_versions"]
    version = loop.checkpointer_get_next_version(max(versions.values(), default=None), None)
    for key, value in new.items():
        if (key not in old or old[key] is not value) and hasattr(loop.channels.get(key), "value"):
            loop.channels[key].value, versions[key] = value, version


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
    hook(module.PregelLoop, "tick", _loop_ticked)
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
    "langgraph.types": registering("Command"),
}
