"""LangChain: tools, retrievers and `AgentExecutor`. What `create_agent` makes is a graph."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from .._classes import registering
from ._hook import Call, Outcome, hook
from ._langgraph import steer_again, steering


def _tool(tool: Any, /, tool_input: Any, *_: Any, tool_call_id: Any = None, **__: Any) -> Call:
    return _tool_call(tool, tool_input, tool_call_id, getattr(tool, "func", None) or tool._run)


def _async_tool(
    tool: Any, /, tool_input: Any, *_: Any, tool_call_id: Any = None, **__: Any
) -> Call:
    function = getattr(tool, "coroutine", None) or getattr(tool, "func", None)
    # Unless a subclass has its own, `_arun` calls `_run` in a thread.
    is_threaded = tool._arun.__qualname__ == "BaseTool._arun"
    function = function or (tool._run if is_threaded else tool._arun)
    return _tool_call(tool, tool_input, tool_call_id, function)


def _tool_call(tool: Any, given: Any, call_id: str | None, function: object) -> Call:
    def failed(content: object) -> object:
        module = sys.modules["langchain_core.tools.base"]
        return module._format_output(content, None, call_id, tool.name, "error")

    return Call(
        "tool",
        tool.name,
        tool._filter_injected_args(given) if isinstance(given, dict) else given,
        _tool_output,
        steering,
        function=function,
        result=failed,
        instead=lambda give: {"self": _giving(tool, give)},
        edited=lambda new: {"tool_input": given | new if isinstance(given, dict) else new},
    )


def _giving(tool: Any, give: Callable[[], Any]) -> object:
    """A copy of `tool` that still validates, handles errors, calls back and makes its message."""

    def run(*_: Any, **__: Any) -> object:
        output: Any = steer_again(give())
        if tool.response_format != "content_and_artifact" or isinstance(output, tuple):
            return output
        is_pair = isinstance(output, dict) and output.keys() == {"content", "artifact"}
        return (output["content"], output["artifact"]) if is_pair else (output, None)

    async def arun(*_: Any, **__: Any) -> object:
        return run()

    return tool.model_copy(update={"_run": run, "_arun": arun})


def _tool_output(result: Any) -> object:
    if type(result).__name__ != "ToolMessage":
        return result
    if result.status == "error":
        return Outcome("error", result.content, str(result.content))
    if result.artifact is not None:
        return {"content": result.content, "artifact": result.artifact}
    return result.content


def _retriever(retriever: Any, /, input: Any, *_: Any, **__: Any) -> Call:
    call = Call("tool", retriever.get_name(), {"query": input}, metadata={"retriever": True})
    return call._replace(result=_documents, edited=lambda new: {"input": new["query"]})


def _documents(output: Any) -> object:
    """A mock may give a document as its text or its fields."""
    document = sys.modules["langchain_core.documents.base"].Document

    def built(it: Any) -> object:
        if isinstance(it, dict) and "page_content" in it:
            return document(**it)
        return document(it) if isinstance(it, str) else it

    return [*map(built, output)] if isinstance(output, list) else output


def _executor(executor: Any, /, inputs: Any, *_: Any, **__: Any) -> Call:
    return Call("agent", executor.get_name(), inputs)


def _streamed_executor(executor: Any, /, input: Any, *_: Any, **__: Any) -> Call:
    def output(last: Any) -> object:
        return {key: value for key, value in last.items() if key != "messages"}

    return Call("agent", executor.get_name(), input, output)


def _patch_tools(module: Any) -> None:
    registering("ToolException")(module)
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
    "langchain_core.documents.base": registering("Document"),
    # A tool's `Command` may hold any kind of message.
    "langchain_core.messages.base": registering("BaseMessage"),
}
