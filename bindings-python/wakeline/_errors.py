"""The exceptions that wakeline raises. Recording itself raises none."""


class WakelineError(Exception):
    """The base of wakeline's exceptions. `code` is stable; the message is for people."""

    def __init__(self, message: str, code: str = "usage") -> None:
        super().__init__(message)
        self.code = code


class StoreError(WakelineError):
    """The store is missing, damaged, locked, or of a newer format."""


class StoreKeyError(StoreError):
    """The store is sealed, and the key is missing or wrong."""


class RunLookupError(WakelineError, LookupError):
    """No run has that id, or several start with that prefix."""


class UsageError(WakelineError, ValueError):
    """An argument or a setting is not valid."""


class RecordingError(WakelineError):
    """A recording is missing, damaged, of a newer format, or cannot be written."""


class ReplayMiss(WakelineError, AssertionError):
    """A step had no answer in a replay or a mock, or went live where that is blocked."""

    def __init__(self, message: str, code: str = "replay_miss") -> None:
        super().__init__(message, code)


class PolicyViolation(WakelineError, AssertionError):
    """A policy stopped a step, or the finished run breaks it."""

    def __init__(self, message: str, code: str = "policy_violation") -> None:
        super().__init__(message, code)


class FaultError(WakelineError):
    """What a step raises under a fault. `status` is the HTTP status that it stands for."""

    def __init__(self, message: str, code: str = "fault", status: int | None = None) -> None:
        super().__init__(message, code)
        self.status = status


class RecordedError(WakelineError):
    """Stands for a recorded exception of a class that is not known. It has that class's name."""

    def __init__(self, message: str, code: str = "recorded") -> None:
        super().__init__(message, code)


class Paused(BaseException):
    """The run `run_id` waits for an approval. Uncaught, it ends the process with status 3.

    Like `KeyboardInterrupt`, it passes `except Exception`.
    """

    def __init__(self, message: str, code: str = "paused", run_id: str = "") -> None:
        super().__init__(message)
        self.code, self.run_id = code, run_id


class Rejected(WakelineError):
    """An approval was refused, `by` someone and for a `reason`."""

    by: str | None = None
    reason: str | None = None


class WorkflowError(WakelineError):
    """A workflow left its transitions, ran out of time, or got no valid reply from its model."""


class ReplayWarning(UserWarning):
    """Answers were left unused, a rule met no step, or a recording has gaps."""
