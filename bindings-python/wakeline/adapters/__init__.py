"""Turns what frameworks do into steps: the kit for writing an adapter, and the built-in ones.

An adapter records no model calls. Those are seen as HTTP, under whichever step is current.
"""

from .._classes import register
from .._imports import when_imported
from ._hook import Call, Outcome, hook

__all__ = ["Call", "Outcome", "hook", "install", "register", "when_imported"]


def install() -> None:
    """Hook each known framework, now or when the program imports it. `instrument` calls this."""
    from . import _crewai, _langchain, _langgraph, _mcp, _openai_agents, _pydantic_ai

    for adapter in (_crewai, _langchain, _langgraph, _mcp, _openai_agents, _pydantic_ai):
        for module_name, patch in adapter.PATCHES.items():
            when_imported(module_name, patch)
