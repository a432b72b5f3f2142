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
