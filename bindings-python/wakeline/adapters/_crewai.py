"""CrewAI: a crew, its tasks, the agents that work on them, and their tools."""

from __future__ import annotations

import sys
from typing import Any

from ._hook import Call, Outcome, hook

_MAX_NAME = 60


def _crew(crew: Any, /, inputs: Any = None, *_: Any, **__: Any) -> Call | None:
    # A streaming crew returns at once, and calls itself again with streaming off.
    return None if crew.stream else Call("agent", crew.name or "crew", inputs, _answer)


def _task(task: Any, /, agent: Any, context: Any, tools: Any) -> Call:
    import textwrap

    name = task.name or textwrap.shorten(task.description, _MAX_NAME, placeholder="…")
    given = {"description": task.description, "expected_output": task.expected_output}
    return Call("step", name, {**given, "context": context or None}, _answer)


def _agent_on_task(agent: Any, /, task: Any, *_: Any, **__: Any) -> Call:
    return Call("agent", agent.role.strip(), task.description)


def _agent_alone(agent: Any, /, messages: Any, *_: Any, **__: Any) -> Call:
    return Call("agent", agent.role.strip(), messages, _answer)


def _agent_alone_sync(*args: Any, **kwargs: Any) -> Call | None:
    # Inside an event loop, `kickoff` hands over to `kickoff_async`.
    is_async = sys.modules["asyncio"]._get_running_loop() is not None
    return None if is_async else _agent_alone(*args, **kwargs)


def _answer(result: Any) -> object:
    """A crew's `after_kickoff` callbacks may return anything."""
    fields = (getattr(result, name, None) for name in ("pydantic", "json_dict", "raw"))
    return next((field for field in fields if field is not None), result)


def _tool(tool: Any, /, *args: Any, **kwargs: Any) -> Call:
    return _tool_call(tool, {"args": args, **kwargs} if args else kwargs)


def _structured_tool(tool: Any, /, input: Any, *_: Any, **__: Any) -> Call:
    """The path of a model that writes its tool calls as text."""
    return _tool_call(getattr(tool, "_original_tool", None) or tool, input)


def _tool_call(tool: Any, arguments: object) -> Call:
    # The model knows "Search the web" as `search_the_web`.
    name = sys.modules["crewai.utilities.string_utils"].sanitize_tool_name(tool.name)
    function = getattr(tool, "func", None) or tool._run
    return Call("tool", name, arguments, _tool_output, function=function)


def _tool_output(result: Any) -> object:
    is_failure = type(result).__name__ == "ToolFailure"
    return Outcome("error", result, result.message) if is_failure else result


def _patch_crews(module: Any) -> None:
    hook(module.Crew, "kickoff", _crew)
    hook(module.Crew, "akickoff", _crew)


def _patch_tasks(module: Any) -> None:
    hook(module.Task, "_execute_core", _task)
    hook(module.Task, "_aexecute_core", _task)


def _patch_agents(module: Any) -> None:
    hook(module.Agent, "execute_task", _agent_on_task)
    hook(module.Agent, "aexecute_task", _agent_on_task)
    hook(module.Agent, "kickoff", _agent_alone_sync)
    hook(module.Agent, "kickoff_async", _agent_alone)


def _patch_tools(module: Any) -> None:
    for owner in (module.BaseTool, module.Tool):
        hook(owner, "run", _tool)
        hook(owner, "arun", _tool)


def _patch_structured_tools(module: Any) -> None:
    hook(module.CrewStructuredTool, "invoke", _structured_tool)
    hook(module.CrewStructuredTool, "ainvoke", _structured_tool)


PATCHES = {
    "crewai.crew": _patch_crews,
    "crewai.task": _patch_tasks,
    "crewai.agent.core": _patch_agents,
    "crewai.tools.base_tool": _patch_tools,
    "crewai.tools.structured_tool": _patch_structured_tools,
}
