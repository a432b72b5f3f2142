"""Applies the gate's edits to a step's input, on copies that keep their types."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ._rebuild import fit

Arguments = tuple[tuple[Any, ...], dict[str, Any]]


def edited(value: Any, edits: Iterable[tuple[list[str], object]]) -> Any:
    for path, new in edits:
        value = _set(value, path, new)
    return value


def _set(value: Any, path: list[str], new: object) -> Any:
    if not path:
        return fit(new, type(value))
    name, *rest = path
    if isinstance(value, Mapping):
        key = next((key for key in value if str(key) == name), name)
        members = copy.copy(value) if isinstance(value, dict) else dict(value)
        members[key] = _set(value.get(key), rest, new)
        return members
    if isinstance(value, Sequence | set | frozenset) and name.isdigit():
        items = list(value) if isinstance(value, Sequence) else sorted(value)
        items[int(name)] = _set(items[int(name)], rest, new)
        return type(value)(items)  # type: ignore[call-arg]
    change = {name: _set(getattr(value, name, None), rest, new)}
    if isinstance(value, tuple):
        return value._replace(**change)  # type: ignore[attr-defined]
    if hasattr(value, "model_copy"):
        return value.model_copy(update=change)
    value = copy.copy(value)
    object.__setattr__(value, name, change[name])  # A frozen dataclass too.
    return value


def by_name(call: Arguments, positional: list[str], rest: str) -> dict[str, Any]:
    args, kwargs = call
    surplus = {rest: list(args[len(positional) :])} if len(args) > len(positional) else {}
    return {**dict(zip(positional, args, strict=False)), **surplus, **kwargs}


def replaced(
    call: Arguments, positional: list[str], rest: str, changes: Mapping[str, Any]
) -> Arguments:
    """`call` with other values for some parameters, each passed the way that it was."""
    args, kwargs = list(call[0]), dict(call[1])
    for name, value in changes.items():
        if name in positional[: len(args)]:
            args[positional.index(name)] = value
        elif name == rest and name not in kwargs and len(args) > len(positional):
            args[len(positional) :] = value
        else:
            kwargs[name] = value
    return tuple(args), kwargs
