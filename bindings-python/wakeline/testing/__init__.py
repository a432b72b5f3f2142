"""Record, replay, mock and break an agent's steps, in any test runner."""

from .._classes import register
from .._errors import (
    FaultError,
    PolicyViolation,
    RecordedError,
    RecordingError,
    ReplayMiss,
    ReplayWarning,
)
from ._conditions import Contract
from ._expect import Expectation, ExpectationFailed, expect
from ._mock import auto, mock, sequence
from ._replay import fault, offline, policy, record, repeat, replay
from ._scenario import scenario, scenario_async
from ._trial import Rules, Trial

__all__ = [
    "Contract",
    "Expectation",
    "ExpectationFailed",
    "FaultError",
    "PolicyViolation",
    "RecordedError",
    "RecordingError",
    "ReplayMiss",
    "ReplayWarning",
    "Rules",
    "Trial",
    "auto",
    "expect",
    "fault",
    "mock",
    "offline",
    "policy",
    "record",
    "register",
    "repeat",
    "replay",
    "scenario",
    "scenario_async",
    "sequence",
]
