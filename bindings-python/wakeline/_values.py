"""Says what stands for a value that is not one of the built-in JSON-like types.

Nothing here consumes a value or calls its properties. If something raises all the same, the
native walker records the type's name.
"""

from __future__ import annotations

import collections
import contextlib
import datetime
import enum
import io
import os
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

Description = tuple[str | None, object]
"""A type tag, and a built-in value to record."""

_MAX_SUMMARY = 500
_MAX_ARRAY = 10_000
_MAX_KNOWN_TYPES = 2_000
_ASCII_WORD = "".join(map(chr, range(ord("!"), ord("~") + 1)))

# These are found by name, so that recording imports nothing that the program did not.
_AS_TEXT = {("uuid", "UUID"), ("decimal", "Decimal"), ("fractions", "Fraction")}
_SCALARS: dict[type, Callable[[Any], object]] = {
    str: str.__str__,
    int: int.__int__,
    float: float.__float__,
    bytes: lambda value: bytes(memoryview(value)),
}

_describers: dict[type, Callable[[Any], Description]] = {}


def describe(value: object) -> Description:
    kind = type(value)
    describer = _describers.get(kind)
    if describer is None:
        if len(_describers) >= _MAX_KNOWN_TYPES:
            _describers.clear()
        describer = _describers[kind] = _describer(kind)
    return describer(value)


def _describer(kind: type) -> Callable[[Any], Description]:
    tag = f"class:{kind.__module__}.{kind.__qualname__}"
    bases = {(base.__module__, base.__name__) for base in kind.__mro__}
    if issubclass(kind, enum.Enum):
        return lambda value: (tag, _enum_value(value))
    if ("numpy", "ndarray") in bases or ("numpy", "generic") in bases:
        return _array
    for scalar, convert in _SCALARS.items():
        if issubclass(kind, scalar):
            return lambda value: (tag, convert(value))
    if issubclass(kind, bytearray | memoryview):
        return lambda value: (None, bytes(value))
    if issubclass(kind, datetime.date | datetime.time):
        return lambda value: (kind.__name__, value.isoformat())
    if issubclass(kind, datetime.timedelta):
        return lambda value: ("timedelta", value.total_seconds())
    if bases & _AS_TEXT or issubclass(kind, complex):
        return lambda value: (tag, str(value))
    if issubclass(kind, os.PathLike):
        return lambda value: (tag, os.fsdecode(value))
    if issubclass(kind, BaseException):
        return lambda value: ("error", {"type": kind.__name__, "message": str(value)})
    if issubclass(kind, set | frozenset):
        return lambda value: (kind.__name__, _in_order(value))
    if (names := _field_names(kind)) is not None:
        return lambda value: (tag, _fields(value, names))
    if ("pydantic.main", "BaseModel") in bases or ("pydantic.v1.main", "BaseModel") in bases:
        return lambda value: (tag, _model_fields(value))
    if issubclass(kind, dict):
        # Past any `__getitem__` of its own, which in a cache counts as a use.
        base = collections.OrderedDict if issubclass(kind, collections.OrderedDict) else dict
        return lambda value: (tag, dict(base.items(value)))
    if issubclass(kind, collections.UserDict):
        return lambda value: (tag, dict(value.data))
    # Any other mapping may keep its values on a disk or a server.
    if kind in (collections.ChainMap, types.MappingProxyType):
        return lambda value: (tag, dict(value))
    if issubclass(kind, list | tuple | collections.deque | type({}.keys()) | type({}.values())):
        return lambda value: (tag, list(value))
    if issubclass(kind, types.FunctionType | types.MethodType | type | types.ModuleType):
        return lambda value: ("summary", f"<{kind.__name__} {value.__name__}>")
    # Showing what can be iterated may run it: a query set's repr asks the database.
    if issubclass(kind, Iterator | io.IOBase) or any(
        hasattr(kind, method) for method in ("__iter__", "__aiter__", "__await__")
    ):
        return lambda value: ("summary", _shape(value) if kind is not range else repr(value))
    if kind is types.SimpleNamespace or kind.__repr__ is object.__repr__:
        return lambda value: _public_fields(value, tag)
    return lambda value: ("summary", _shortened(repr(value)))


def _enum_value(member: enum.Enum) -> object:
    return member.value if type(member.value) in (str, int, float, bool) else member.name


def _array(array: Any) -> Description:
    if array.size > _MAX_ARRAY:
        return "summary", f"<ndarray {array.shape} {array.dtype}>"
    plain = array.tolist()
    is_builtin = type(plain) in (list, str, int, float, bool, bytes)
    return "ndarray" if array.ndim else None, plain if is_builtin else str(plain)


def _in_order(items: Any) -> list[object]:
    """A set's order changes between runs of a program, and a record of it should not."""
    with contextlib.suppress(TypeError):
        return sorted(items)
    return list(items)


def _field_names(kind: type) -> list[str] | None:
    if hasattr(kind, "__dataclass_fields__"):
        return [field.name for field in sys.modules["dataclasses"].fields(kind)]
    if (attributes := getattr(kind, "__attrs_attrs__", None)) is not None:
        return [attribute.name for attribute in attributes]
    names = getattr(kind, "_fields" if issubclass(kind, tuple) else "__struct_fields__", None)
    return None if names is None else list(names)


def _fields(value: object, names: list[str]) -> dict[str, object]:
    return {name: getattr(value, name, None) for name in names}


def _model_fields(model: Any) -> object:
    if getattr(type(model), "__pydantic_root_model__", False):
        return {"root": model.root}
    return {**vars(model), **(getattr(model, "__pydantic_extra__", None) or {})}


def _public_fields(value: object, tag: str) -> Description:
    fields = dict(getattr(value, "__dict__", {}))
    for base in type(value).__mro__:
        for name, slot in vars(base).items():
            if isinstance(slot, types.MemberDescriptorType):
                with contextlib.suppress(AttributeError):
                    fields[name] = slot.__get__(value)
    public = {name: field for name, field in fields.items() if not name.startswith("_")}
    return (tag, public) if public else ("summary", f"<{type(value).__name__}>")


def _shape(value: object) -> str:
    """The type's name, and for a table or a tensor its shape."""
    name = type(value).__name__
    is_table = hasattr(type(value), "shape") and hasattr(type(value), "__array__")
    return f"<{name} {tuple(value.shape)}>" if is_table else f"<{name}>"  # type: ignore[attr-defined]


def _shortened(text: str) -> str:
    # Cut between words, so that no part of a secret is left too short for its rule to know it.
    return text if len(text) <= _MAX_SUMMARY else text[:_MAX_SUMMARY].rstrip(_ASCII_WORD) + "…"
