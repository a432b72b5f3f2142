"""MCP: each tool that a client calls, over any transport."""

from __future__ import annotations

from typing import Any

from ._hook import Call, Outcome, hook


def _tool(_session: Any, /, name: str, arguments: Any = None, *_: Any, **__: Any) -> Call:
    return Call("tool", name, arguments or {}, _result)


def _result(result: Any) -> object:
    """The protocol's JSON, whose names do not change with the SDK's version."""
    output = result.model_dump(mode="json", by_alias=True, exclude_none=True)
    if not output.get("isError"):
        return output
    message = "\n".join(part["text"] for part in output["content"] if part["type"] == "text")
    return Outcome("error", output, message or "the tool reported an error")


def _patch(module: Any) -> None:
    hook(module.ClientSession, "call_tool", _tool)


PATCHES = {"mcp.client.session": _patch}
