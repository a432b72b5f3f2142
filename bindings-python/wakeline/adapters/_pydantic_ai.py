"""Pydantic AI: each run of an agent, and its tools."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from .._classes import registering
from ._hook import Call, Outcome, hook

_DEFERRED = "__deferred__"
_DEFERRALS = ("ApprovalRequired", "CallDeferred")


def _agent(agent: Any, /, user_prompt: Any = None, *, infer_name: bool = True, **_: Any) -> Call:
    if infer_name and agent.name is None:
        # An agent takes the name of its caller's variable, and the hook would pass for that caller.
        frame = sys._getframe()
        while frame.f_back is not None and frame.f_globals.get("__package__") == __package__:
            frame = frame.f_back
        agent._infer_name(frame)
    return Call("agent", agent.name or "agent", user_prompt, _agent_output)


def _agent_output(run: Any) -> object:
    if run.result is None:
        return Outcome("cancelled")
    output = run.result.output
    if type(output).__name__ != "DeferredToolRequests":
        return output
    awaited = {"approvals": output.approvals, "calls": output.calls}
    names = {key: [call.tool_name for call in calls] for key, calls in awaited.items() if calls}
    return Outcome("paused", names)


def _tool(manager: Any, validated: Any, **_: Any) -> Call:
    tool = validated.tool
    while hasattr(tool, "source_tool"):
        tool = tool.source_tool
    schema = getattr(getattr(tool, "call_func", None), "__self__", None)
    call, function = validated.call, getattr(schema, "function", None)

    def edited(new: dict[str, Any]) -> dict[str, object]:
        arguments = validated.tool.args_validator.validate_python(new)
        return {"validated": _with(validated, validated_args=arguments)}

    def instead(give: Callable[[], Any]) -> dict[str, object]:
        """The manager still counts the call, and turns a `ModelRetry` into its prompt."""

        async def call_tool(*_: Any) -> object:
            output = give()
            if isinstance(output, dict) and output.get(_DEFERRED) in _DEFERRALS:
                errors = sys.modules["pydantic_ai.exceptions"]
                raise getattr(errors, output[_DEFERRED])(output.get("metadata"))
            return output

        return {"self": _with(manager, toolset=SimpleNamespace(call_tool=call_tool))}

    step = Call("tool", call.tool_name, call.args_as_dict(), raised=_steering, function=function)
    return step._replace(instead=instead, edited=edited)


def _with(original: object, **fields: object) -> object:
    import copy

    vars(changed := copy.copy(original)).update(fields)
    return changed


def _steering(exception: BaseException) -> Outcome | None:
    name = type(exception).__name__
    if name in _DEFERRALS:
        return Outcome(
            "paused", {_DEFERRED: name, "metadata": getattr(exception, "metadata", None)}
        )
    # These carry what the tool raised to the model.
    if name in ("ToolRetryError", "ToolFailedError") and exception.__cause__ is not None:
        return Outcome("error", None, exception.__cause__)
    return None


def _patch_agents(module: Any) -> None:
    # Every way to run an agent enters this block.
    hook(module.Agent, "iter", _agent)


def _patch_tools(module: Any) -> None:
    # Inside the user's own hooks around a tool, and outside every toolset.
    hook(module.ToolManager, "_raw_execute", _tool)


PATCHES = {
    "pydantic_ai.agent": _patch_agents,
    "pydantic_ai.tool_manager": _patch_tools,
    "pydantic_ai.exceptions": registering(
        "ModelRetry", "ToolFailed", "UnexpectedModelBehavior", *_DEFERRALS
    ),
    "pydantic_ai.messages": registering("ToolReturn", "BinaryContent", "FileUrl"),
}
