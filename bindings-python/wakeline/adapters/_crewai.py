"""CrewAI: a crew, its tasks, the agents that work on them, and their tools."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from .._classes import registering
from ._hook import Call, Outcome, Step, hook

_MAX_NAME = 60


def _crew(crew: Any, /, inputs: Any = None, *_: Any, **__: Any) -> Call | None:
    # A streaming crew returns at once, and calls itself again with streaming off.
    return None if crew.stream else Call("agent", crew.name or "crew", inputs, _answer)


class _Task(Step):
    """Later tasks find this one by identity, so an edit is made in place, and then undone."""

    def __init__(self, task: Any, /, agent: Any, context: Any, tools: Any) -> None:
        import textwrap

        name = task.name or textwrap.shorten(task.description, _MAX_NAME, placeholder="…")
        given = {"description": task.description, "expected_output": task.expected_output}
        self.undo: Callable[[], None] = lambda: None

        def edited(new: dict[str, Any]) -> dict[str, object]:
            self.undo = lambda: vars(task).update(given)
            vars(task).update({key: new[key] for key in given})
            return {"context": new["context"]}

        def result(output: object) -> object:
            task.output = _task_output(task, agent or task.agent, output)
            return task.output

        input = {**given, "context": context or None}
        super().__init__(Call("step", name, input, _answer, result=result, edited=edited))

    def returned(self, result: Any) -> None:
        self.undo()
        super().returned(result)

    def raised(self, exception: BaseException) -> None:
        self.undo()
        super().raised(exception)


def _task_output(task: Any, agent: Any, output: object) -> object:
    import json

    is_data, model = isinstance(output, dict), task.output_pydantic
    return sys.modules["crewai.tasks.task_output"].TaskOutput(
        name=task.name or task.description,
        description=task.description,
        expected_output=task.expected_output,
        agent=getattr(agent, "role", ""),
        raw=output if isinstance(output, str) else json.dumps(output, ensure_ascii=False),
        pydantic=model.model_validate(output) if is_data and model else None,
        json_dict=output if is_data and not model else None,
        output_format=task._get_output_format(),
    )


def _agent_on_task(agent: Any, /, task: Any, *_: Any, **__: Any) -> Call:
    def edited(description: str) -> dict[str, object]:
        return {"task": task.model_copy(update={"description": description})}

    return Call("agent", agent.role.strip(), task.description, edited=edited)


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
    return _tool_call(tool, {"args": args, **kwargs} if args else kwargs)._replace(edited=dict)


def _structured_tool(tool: Any, /, input: Any, *_: Any, **__: Any) -> Call:
    """The path of a model that writes its tool calls as text."""
    return _tool_call(getattr(tool, "_original_tool", None) or tool, input)


def _tool_call(tool: Any, arguments: object) -> Call:
    # The model knows "Search the web" as `search_the_web`.
    name = sys.modules["crewai.utilities.string_utils"].sanitize_tool_name(tool.name)
    function = getattr(tool, "func", None) or tool._run
    return Call("tool", name, arguments, _tool_output, function=function, result=lambda it: it)


def _tool_output(result: Any) -> object:
    is_failure = type(result).__name__ == "ToolFailure"
    return Outcome("error", result, result.message) if is_failure else result


def _patch_crews(module: Any) -> None:
    hook(module.Crew, "kickoff", _crew)
    hook(module.Crew, "akickoff", _crew)


def _patch_tasks(module: Any) -> None:
    hook(module.Task, "_execute_core", _Task)
    hook(module.Task, "_aexecute_core", _Task)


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
    "crewai.tools.tool_failure": registering("ToolFailure"),
}
