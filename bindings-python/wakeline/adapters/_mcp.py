"""MCP: each tool that a client calls, over any transport."""

from __future__ import annotations

import contextlib
import sys
from typing import Any

from .._classes import registering
from ._hook import Call, Outcome, hook


def _tool(_session: Any, /, name: str, arguments: Any = None, *_: Any, **__: Any) -> Call:
    call = Call("tool", name, arguments or {}, _output, result=_result)
    return call._replace(edited=lambda new: {"arguments": new})


def _output(result: Any) -> object:
    """The protocol's JSON, whose names do not change with the SDK's version."""
    output = result.model_dump(mode="json", by_alias=True, exclude_none=True)
    if not output.get("isError"):
        return output
    message = "\n".join(part["text"] for part in output["content"] if part["type"] == "text")
    return Outcome("error", output, message or "the tool reported an error")


def _result(output: Any) -> object:
    """A mock or a fault may give any value, which a server would send as text."""
    import json

    result = sys.modules["mcp.types"].CallToolResult
    if isinstance(output, result):
        return output
    if isinstance(output, dict) and "content" in output:
        with contextlib.suppress(ValueError):
            return result.model_validate(output)
    text = (
        output if isinstance(output, str) else json.dumps(output, ensure_ascii=False, default=str)
    )
    content = [] if output is None else [{"type": "text", "text": text}]
    structured = output if isinstance(output, dict) else None
    return result.model_validate({"content": content, "structuredContent": structured})


def _patch(module: Any) -> None:
    hook(module.ClientSession, "call_tool", _tool)


PATCHES = {
    "mcp.client.session": _patch,
    "mcp.shared.exceptions": registering("McpError", "MCPError"),
}
