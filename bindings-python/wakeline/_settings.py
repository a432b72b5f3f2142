"""`configure`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from . import _native
from ._errors import UsageError

if TYPE_CHECKING:
    from datetime import timedelta
    from re import Pattern

    from typing_extensions import Unpack


class Settings(TypedDict, total=False):
    profile: Literal["development", "production", "debug"] | None
    dir: str | os.PathLike[str] | None
    key: str | None
    key_file: str | os.PathLike[str] | None
    disabled: bool | None
    store: bool | str | None
    spool_bytes: int | str | None
    log: Literal["off", "warnings", "runs"] | None
    capture: Literal["full", "structure"] | None
    mask_personal: bool | None
    mask_keys: Sequence[str] | None
    mask_patterns: Sequence[str | Pattern[str]] | None
    mask_except: Sequence[str] | None
    sample_rate: float | None
    only_failed: bool | None
    sampler: Callable[[dict[str, Any]], object] | Literal[False] | None
    held_bytes: int | str | None
    queue_bytes: int | str | None
    on_full: Literal["drop", "block"] | None
    max_steps: int | None
    max_age: str | timedelta | None
    max_size: int | str | None
    export: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
    export_headers: Mapping[str, str] | None
    otlp_content: bool | None
    exporter: Callable[[list[dict[str, Any]]], object] | Literal[False] | None
    judge: str | None
    judge_url: str | None
    judge_key: str | None
    diagnose: bool | None
    rules: str | os.PathLike[str] | None
    http: bool | None
    split: bool | float | None
    providers: Mapping[str, str] | None
    prices: Mapping[str, Mapping[str, float]] | None


def configure(**settings: Unpack[Settings]) -> None:
    """Change settings. What is given here wins over the variables and `wakeline.toml`."""
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    # The core would get any other object's description, and take that for the path or the key.
    for name in ("dir", "key_file"):
        if not isinstance(given.get(name, ""), str | os.PathLike):
            raise UsageError(f"{name} must be a path, not {type(given[name]).__name__}")
    if not isinstance(given.get("key", ""), str):
        raise UsageError(f"key must be a string, not {type(given['key']).__name__}")
    functions: dict[str, Any] = {
        name: given.pop(name) for name in ("sampler", "exporter") if name in given
    }
    for name, function in functions.items():
        if function is not False and not callable(function):
            raise UsageError(f"{name} must be a function or False, not {type(function).__name__}")
    _native.configure({name: _plain(value) for name, value in given.items()})
    if functions:
        from . import _callbacks

        _callbacks.install(functions)


def _plain(value: Any) -> object:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "total_seconds"):
        return f"{value.total_seconds():f}s"
    if hasattr(value, "pattern"):
        flags = "".join(letter for bit, letter in _FLAGS.items() if value.flags & bit)
        return f"(?{flags}){value.pattern}" if flags else value.pattern
    return value


_FLAGS = {2: "i", 8: "m", 16: "s", 64: "x"}
