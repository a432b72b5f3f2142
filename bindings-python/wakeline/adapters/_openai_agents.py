"""The OpenAI Agents SDK: a workflow, in it each agent's turns, and in those tools and handoffs."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from .._classes import registering
from ._hook import Call, Outcome, Step, hook, is_decorated


class _Workflow(Step):
    """One call of the runner. The SDK has no call that spans an agent's turns, so this keeps it."""

    def __init__(self, input: Any, config: Any, streamed: Any = None) -> None:
        options = config if isinstance(config, dict) else getattr(config, "__dict__", {})
        self.agent: _Agent | None = None
        self.streamed = streamed
        # A saved state, given to resume, holds the user's whole context.
        input = input if isinstance(input, str | list) else None
        super().__init__(Call("agent", options.get("workflow_name") or "Agent workflow", input))

    def returned(self, result: Any) -> None:
        error = None if self.streamed is None else _left_to_the_reader(self.streamed)
        result, self.streamed = self.streamed or result, None
        if error is not None:
            outcome = Outcome("error", None, error)
        elif result.interruptions:
            outcome = _awaiting(result.interruptions)
        else:
            outcome = Outcome("ok", result.final_output)
        if self.agent is not None:
            self.agent.end(outcome)
        self.end(outcome)

    def raised(self, exception: BaseException) -> None:
        self.streamed = None
        if self.agent is not None:
            self.agent.raised(exception)
        super().raised(exception)


class _Agent(Step):
    """An agent's consecutive turns. The workflow ends the last agent, as only it knows how."""

    has_handed_off = False

    def returned(self, result: Any) -> None:
        if (successor := getattr(result.next_step, "new_agent", None)) is not None:
            self.has_handed_off = True
            self.end(Outcome("ok", {"handoff": successor.name}))


class _Tool(Step):
    """The SDK turns a tool's exception into a message for the model, which is still a failure."""

    def __init__(self, tool: Any, context: Any, arguments: str, function: object) -> None:
        import json

        self.call_id = context.tool_call_id
        invoked = sys.modules["agents.tool"]._FunctionToolInvocationResult
        call = Call(
            "tool",
            context.tool_name,
            _parsed(arguments),
            lambda result: result.output,
            function=function,
            result=lambda message: invoked(message, is_sdk_generated_error=True),
            instead=lambda give: {"function_tool": _giving(tool, give)},
            edited=lambda new: {"arguments": json.dumps(new)},
        )
        super().__init__(call)

    def returned(self, result: Any) -> None:
        if self.failure is None and result.is_sdk_generated_error:
            self.failure = str(result.output)
        super().returned(result)


def _giving(tool: Any, give: Callable[[], Any]) -> object:
    """A copy of `tool` that still handles a failure in its own way."""
    import copy

    async def invoke(*_: Any) -> object:
        return give()

    tool = copy.copy(tool)
    if hasattr(tool.on_invoke_tool, "_invoke_tool_impl"):
        tool.on_invoke_tool = copy.copy(tool.on_invoke_tool)
        tool.on_invoke_tool._invoke_tool_impl = invoke
    else:
        tool.on_invoke_tool = invoke
    return tool


def _left_to_the_reader(streamed: Any) -> BaseException | None:
    """A streamed run ends quietly on some errors, and reading its events then raises them."""
    error: BaseException | None = streamed._stored_exception
    limit = streamed.max_turns
    is_over = limit is not None and streamed.current_turn > limit
    if error is None and is_over and not streamed._max_turns_handled:
        error = sys.modules["agents.exceptions"].MaxTurnsExceeded(f"Max turns ({limit}) exceeded")
    return error


def _awaiting(approvals: Any) -> Outcome:
    return Outcome("paused", {"approvals": [approval.tool_name for approval in approvals]})


def _run(_runner: Any, /, starting_agent: Any, input: Any, **options: Any) -> Step:
    return _Workflow(input, options.get("run_config"))


def _streamed_run(*, starting_input: Any, streamed_result: Any, run_config: Any, **_: Any) -> Step:
    return _Workflow(starting_input, run_config, streamed_result)


def _turn(*, bindings: Any, original_input: Any, **_: Any) -> Step | None:
    if (workflow := _Workflow.enclosing()) is None:
        return None
    if workflow.agent is None or workflow.agent.has_handed_off:
        workflow.agent = _Agent(Call("agent", bindings.public_agent.name, original_input))
    return workflow.agent


def _streamed_turn(streamed_result: Any, bindings: Any, *_: Any, **__: Any) -> Step | None:
    return _turn(bindings=bindings, original_input=streamed_result.input)


def _tool(*, function_tool: Any, context: Any, arguments: str) -> Step | None:
    function = getattr(function_tool.on_invoke_tool, "_get_wrapped_callable", lambda: None)()
    return None if is_decorated(function) else _Tool(function_tool, context, arguments, function)


def _tool_failed(*, context: Any, error: BaseException, **_: Any) -> None:
    # The innermost recorded tool may be an agent around the one that failed.
    tool = _Tool.enclosing()
    if tool is not None and tool.call_id == getattr(context, "tool_call_id", tool.call_id):
        tool.failure = error


def _handoff(*, public_agent: Any, run_handoffs: Any, **_: Any) -> Call:
    """To the model a handoff is a tool, and the SDK follows only the first that it calls."""
    call, target = run_handoffs[0].tool_call, run_handoffs[0].handoff.agent_name

    def output(result: Any) -> object:
        if (successor := getattr(result.next_step, "new_agent", None)) is None:
            return Outcome("error", None, str(result.new_step_items[-1].output))
        return {"assistant": successor.name}

    metadata = {"handoff": {"from": public_agent.name, "to": target}}
    return Call("tool", call.name, _parsed(call.arguments), output, metadata=metadata, steers=True)


def _parsed(arguments: str) -> object:
    import json

    try:
        return json.loads(arguments or "{}")
    except ValueError:
        return arguments


def _patch(runner: Any) -> None:
    # Many programs have an `agents.run` of their own.
    if "agents.run_internal.run_loop" not in sys.modules:
        return
    loop, tools, turns = (
        sys.modules[f"agents.run_internal.{name}"]
        for name in ("run_loop", "tool_execution", "turn_resolution")
    )
    # The SDK imports its functions by name, so each is replaced in the module that calls it.
    hook(runner.AgentRunner, "run", _run)
    hook(runner, "start_streaming", _streamed_run)
    hook(runner, "run_single_turn", _turn)
    hook(runner, "resolve_interrupted_turn", _turn)
    hook(loop, "run_single_turn_streamed", _streamed_turn)
    hook(loop, "resolve_interrupted_turn", _turn)
    hook(turns, "execute_handoffs", _handoff)
    hook(tools, "_invoke_function_tool_with_metadata", _tool)
    failures = sys.modules["agents.tool"]
    registering("ToolOutputText", "ToolOutputImage", "ToolOutputFileContent")(failures)
    hook(failures, "maybe_invoke_function_tool_failure_error_function", _tool_failed)


PATCHES = {"agents.run": _patch}
