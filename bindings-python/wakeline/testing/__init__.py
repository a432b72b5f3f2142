"""Tests for agents."""

from ._conditions import Contract
from ._expect import Expectation, ExpectationFailed, expect

__all__ = ["Contract", "Expectation", "ExpectationFailed", "expect"]
