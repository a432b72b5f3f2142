"""LangChain: tools, retrievers and `AgentExecutor`. What `create_agent` makes is a graph."""

from __future__ import annotations

from typing import Any

from ._hook import Call, Outcome, hook
from ._langgraph import steering


def _tool(tool: Any, /, tool_input: Any, *_: Any, **__: Any) -> Call:
    return _tool_call(tool, tool_input, getattr(tool, "func", None) or tool._run)


def _async_tool(tool: Any, /, tool_input: Any, *_: Any, **__: Any) -> Call:
    function = getattr(tool, "coroutine", None) or getattr(tool, "func", None)
    # Unless a subclass has its own, `_arun` calls `_run` in a thread.
    is_threaded = tool._arun.__qualname__ == "BaseTool._arun"
    return _tool_call(tool, tool_input, function or (tool._run if is_threaded else tool._arun))


def _tool_call(tool: Any, arguments: Any, function: object) -> Call:
    if isinstance(arguments, dict):
        arguments = tool._filter_injected_args(arguments)
    return Call("tool", tool.name, arguments, _tool_output, steering, function=function)


def _tool_output(result: Any) -> object:
    if type(result).__name__ != "ToolMessage":
        return result
    if result.status == "error":
        return Outcome("error", result.content, str(result.content))
    if result.artifact is not None:
        return {"content": result.content, "artifact": result.artifact}
    return result.content


def _retriever(retriever: Any, /, input: Any, *_: Any, **__: Any) -> Call:
    return Call("tool", retriever.get_name(), {"query": input}, metadata={"retriever": True})


def _executor(executor: Any, /, inputs: Any, *_: Any, **__: Any) -> Call:
    return Call("agent", executor.get_name(), inputs)


def _streamed_executor(executor: Any, /, input: Any, *_: Any, **__: Any) -> Call:
    def output(last: Any) -> object:
        return {key: value for key, value in last.items() if key != "messages"}

    return Call("agent", executor.get_name(), input, output)


def _patch_tools(module: Any) -> None:
    hook(module.BaseTool, "run", _tool)
    hook(module.BaseTool, "arun", _async_tool)


def _patch_retrievers(module: Any) -> None:
    hook(module.BaseRetriever, "invoke", _retriever)
    hook(module.BaseRetriever, "ainvoke", _retriever)


def _patch_executors(module: Any) -> None:
    hook(module.AgentExecutor, "_call", _executor)
    hook(module.AgentExecutor, "_acall", _executor)
    hook(module.AgentExecutor, "stream", _streamed_executor)
    hook(module.AgentExecutor, "astream", _streamed_executor)


PATCHES = {
    "langchain_core.tools.base": _patch_tools,
    "langchain_core.retrievers": _patch_retrievers,
    "langchain_classic.agents.agent": _patch_executors,
}
