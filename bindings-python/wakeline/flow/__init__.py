"""Workflows: named states, declared transitions, and approvals between them."""

from .._errors import WorkflowError
from ._context import Context
from ._tools import tool
from ._workflow import END, Result, Workflow

__all__ = ["END", "Context", "Result", "Workflow", "WorkflowError", "tool"]
