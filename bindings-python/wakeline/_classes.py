"""The classes that a replay may rebuild. A recorded name only ever chooses among these."""

from __future__ import annotations

import contextlib
import sys
import typing
from collections.abc import Callable, Iterator
from types import ModuleType, SimpleNamespace
from typing import Any, TypeVar

from ._errors import UsageError

C = TypeVar("C", bound=type)

registered: dict[str, type] = {}

# Nearly everything derives from these, so their subclasses are not promised by an annotation.
_UNIVERSAL = ("builtins", "typing", "typing_extensions", "abc", "collections.abc")


def register(cls: C) -> C:
    """Let replays give back instances of `cls`, or raise it. It also decorates a class.

    Classes in a function's return annotation need no registering.
    """
    if not isinstance(cls, type):
        raise UsageError(f"register takes a class, not a {type(cls).__name__}")
    registered[full_name(cls)] = cls
    return cls


def registering(*names: str) -> Callable[[ModuleType], None]:
    """A patch that registers those of a module's classes that this version of it has."""

    def patch(module: ModuleType) -> None:
        for name in filter(vars(module).__contains__, names):
            register(getattr(module, name))

    return patch


def full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def reachable(*hints: object) -> list[type]:
    """The classes in annotations and in their fields, and then their subclasses."""
    found: dict[type, None] = {}
    aliases: set[int] = set()
    waiting = list(hints)
    for hint in waiting:
        origin = typing.get_origin(hint) or hint
        waiting += map(_as_hint, typing.get_args(hint))
        if not isinstance(origin, type):
            if id(origin) not in aliases and (meant := aliased(origin)) is not origin:
                aliases.add(id(origin))
                waiting.append(meant)
        elif origin not in found and origin.__module__ not in _UNIVERSAL:
            found[origin] = None
            # Newest first: `dataclass(slots=True)` leaves an older class of the same name behind.
            waiting += [*field_hints(origin).values(), *reversed(type.__subclasses__(origin))]
    return list(found)


def _as_hint(argument: object) -> object:
    """A `Literal` may hold an enum's member."""
    return type(argument) if hasattr(type(argument), "__members__") else argument


def aliased(hint: Any) -> Any:
    """What a `type` statement, a `NewType` or a bound type variable stands for."""
    with contextlib.suppress(Exception):
        for name in ("__value__", "__supertype__", "__bound__"):
            if not isinstance(hint, type) and (meant := getattr(hint, name, None)) is not None:
                return meant
    return hint


def field_hints(cls: type) -> dict[str, Any]:
    if isinstance(fields := getattr(cls, "__pydantic_fields__", None), dict):
        return {name: field.annotation for name, field in fields.items()}
    return dict(_field_hints(cls))


def _field_hints(cls: type) -> Iterator[tuple[str, Any]]:
    for base in reversed(cls.__mro__):
        names = getattr(sys.modules.get(base.__module__), "__dict__", {})
        for name, annotation in _annotations(base).items():
            yield name, _resolved(annotation, names, {**vars(base), base.__name__: base})


def return_hint(function: object) -> Any:
    import functools
    import inspect

    while isinstance(function, functools.partial):
        function = function.func
    if not callable(function):
        return None
    inner = inspect.unwrap(function)
    if not inspect.isroutine(inner):
        inner = type(inner).__call__
    enclosed: dict[str, Any] = {}
    with contextlib.suppress(TypeError, ValueError):
        enclosed.update(inspect.getclosurevars(inner).nonlocals)
    return _resolved(_annotations(inner).get("return"), getattr(inner, "__globals__", {}), enclosed)


def _annotations(owner: Any) -> dict[str, Any]:
    if sys.version_info >= (3, 14):
        from annotationlib import Format, get_annotations

        return get_annotations(owner, format=Format.FORWARDREF)
    own = vars(owner) if isinstance(owner, type) else None
    found = own.get("__annotations__") if own else getattr(owner, "__annotations__", None)
    return found if isinstance(found, dict) else {}


def _resolved(annotation: object, names: dict[str, Any], local: dict[str, Any]) -> Any:
    """One at a time, since another annotation may name what only a type checker sees."""
    holder = SimpleNamespace(__annotations__={"it": annotation})
    # A field's default may have the name of its type: `date: date = None`.
    local = {name: value for name, value in local.items() if isinstance(value, type)}
    try:
        return typing.get_type_hints(holder, names, local)["it"]
    except Exception:
        return None
