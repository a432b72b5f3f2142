"""Turns JSON back into what `_values` described: by its type tags, or else by an annotation."""

from __future__ import annotations

import base64
import builtins
import collections
import contextlib
import dataclasses
import datetime
import decimal
import enum
import fractions
import json
import pathlib
import re
import types
import typing
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ._classes import aliased, field_hints, full_name, reachable, registered
from ._errors import FaultError, RecordedError

_STANDARD: tuple[type, ...] = (
    complex,
    collections.ChainMap,
    collections.Counter,
    collections.OrderedDict,
    collections.defaultdict,
    collections.deque,
    decimal.Decimal,
    fractions.Fraction,
    pathlib.PurePosixPath,
    pathlib.PureWindowsPath,
    type(pathlib.Path()),
    types.MappingProxyType,
    types.SimpleNamespace,
    uuid.UUID,
)
_FROM_TEXT = (enum.Enum, decimal.Decimal, pathlib.PurePath, uuid.UUID)


class Unbuildable(Exception):
    """Says which part of a value cannot be given back as it was, and why."""


def rebuild(value: Any, tags: Sequence[tuple[list[str], str]], hint: object) -> Any:
    """Changes `value` in place. `tags` has the outermost first."""
    known = None
    root = [value]
    for path, tag in reversed(tags):
        holder, key = root, 0
        with contextlib.suppress(LookupError, TypeError, ValueError):  # A mask may hide the place.
            for name in path:
                holder = holder[key]
                key = int(name) if isinstance(holder, list) else name  # type: ignore[assignment]
            if known is None and tag.startswith("class:"):
                known = [*reachable(hint, *reversed(registered.values())), *_STANDARD]
            holder[key] = _tagged(holder[key], tag, known or (), ".".join(["result", *path]))
    return fit(root[0], hint)


def _tagged(value: Any, tag: str, known: Iterable[type], where: str) -> Any:
    if tag == "summary":
        raise Unbuildable(f"{where} was recorded only as the summary {value}")
    name = tag.removeprefix("class:")
    try:
        if name == tag:
            return _BY_TAG[tag](value) if tag in _BY_TAG else value
        if (cls := _named(name, known)) is not None:
            return _instance(cls, value)
    except Exception as error:
        raise Unbuildable(f"{where} no longer makes a {name}: {error}") from error
    # JavaScript's classes have no module.
    if "." not in name:
        return value
    raise Unbuildable(
        f"{where} was a {name}, which is not known here\n"
        "  Name that class in the function's return annotation, or give it to "
        "wakeline.testing.register"
    )


def _named(name: str, known: Iterable[type]) -> type | None:
    # A script's classes are in `__main__`, and in another module once a test imports it.
    exact = (cls for cls in known if full_name(cls) == name)
    moved = (cls for cls in known if name.endswith(f".{cls.__qualname__}"))
    return next(exact, None) or ("." in name and next(moved, None)) or None


def _instance(cls: Any, value: Any) -> Any:
    if issubclass(cls, enum.Enum):
        # A member whose value is not plain is recorded by name.
        is_value = any(member.value == value for member in cls)
        return cls(value) if is_value or not isinstance(value, str) else cls[value]
    if not isinstance(value, dict) or cls in (types.MappingProxyType, collections.ChainMap):
        return cls(value)
    if issubclass(cls, tuple) or hasattr(cls, "__struct_fields__"):
        return cls(**value)
    # Validators and `__post_init__` have run on these fields once, and need not be idempotent.
    if hasattr(cls, "__fields_set__"):
        return (getattr(cls, "model_construct", None) or cls.construct)(**value)
    if issubclass(cls, dict | collections.UserDict) and not dataclasses.is_dataclass(cls):
        mapping = cls()
        mapping.update(value)
        return mapping
    instance = cls.__new__(cls)
    for name, field in value.items():
        object.__setattr__(instance, name, field)
    return instance


def _key(text: str) -> object:
    def hashable(key: object) -> object:
        return tuple(map(hashable, key)) if isinstance(key, list) else key

    try:
        key = hashable(json.loads(text))
        hash(key)
    except (TypeError, ValueError):
        return text
    return key


def _datetime(text: str) -> datetime.datetime:
    # JavaScript ends a time in Z, which Python 3.10 does not read.
    return datetime.datetime.fromisoformat(text.replace("Z", "+00:00"))


_BY_TAG: dict[str, Callable[[Any], object]] = {
    "base64": lambda text: base64.b64decode(text.removeprefix("base64:")),
    "bigint": int,
    "bytes": str.encode,
    "date": datetime.date.fromisoformat,
    "datetime": _datetime,
    "error": lambda error: exception(error["type"], error["message"]),
    "float": float,
    "frozenset": frozenset,
    "keys": lambda mapping: {_key(key): item for key, item in mapping.items()},
    "ndarray": lambda items: __import__("numpy").array(items),
    "set": set,
    "time": datetime.time.fromisoformat,
    "timedelta": lambda seconds: datetime.timedelta(seconds=seconds),
    "tuple": tuple,
}


def exception(name: str, message: str) -> Exception:
    """An exception that has this type's name and prints this message, which a prompt may hold."""
    known = (*reversed(registered.values()), *vars(builtins).values(), FaultError)
    classes = (cls for cls in known if isinstance(cls, type) and issubclass(cls, Exception))
    cls: Any = next((cls for cls in classes if cls.__name__ == name), None)
    if cls is None:
        return type(name.replace("\0", ""), (RecordedError,), {})(message)  # type: ignore[no-any-return]
    for make in (cls, lambda *args: cls.__new__(cls, *args)):
        with contextlib.suppress(Exception):
            if str(error := make(*_arguments(cls, message))) == message:
                return error  # type: ignore[no-any-return]
    own = {"__str__": lambda _: message, "__module__": cls.__module__}
    return cls.__new__(type(name, (cls,), own), message)  # type: ignore[no-any-return]


def _arguments(cls: type, message: str) -> tuple[object, ...]:
    if issubclass(cls, OSError) and (told := re.fullmatch(r"\[Errno (\d+)\] (.*)", message, re.S)):
        return int(told[1]), told[2]
    # A KeyError prints its key's repr.
    if issubclass(cls, KeyError) and message:
        return (message[1:-1] if message[0] in "'\"" else _key(message),)
    return (message,) if message else ()


def fit(value: Any, hint: object) -> Any:
    """Plain data as the classes that `hint` names, or as it is where it does not fit them."""
    try:
        return _fit(value, hint)
    except Exception:
        return value


def _fit(value: Any, hint: Any) -> Any:
    hint = aliased(hint)
    cls, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if cls in (typing.Union, types.UnionType):
        if type(value) in inner:
            return value
        for member in inner:
            if (fitted := fit(value, member)) is not value:
                return fitted
    if not isinstance(cls, type) or type(value) not in (dict, list, str, int, float):
        return value
    if hasattr(cls, "model_validate"):
        return cls.model_validate(value)
    if isinstance(value, dict):
        return _fit_members(value, cls, inner)
    if isinstance(value, list):
        return _fit_items(value, cls, inner)
    if cls in (datetime.datetime, datetime.date, datetime.time):
        return _BY_TAG[cls.__name__](value)
    return typing.cast("Any", cls)(value) if issubclass(cls, _FROM_TEXT) else value


def _fit_members(members: dict[Any, Any], cls: Any, inner: tuple[Any, ...]) -> Any:
    if len(inner) == 2 and issubclass(cls, Mapping):
        keys = (
            _key(k) if inner[0] is int and type(k) is str else fit(k, inner[0]) for k in members
        )
        return dict(zip(keys, (fit(member, inner[1]) for member in members.values()), strict=True))
    is_record = any(hasattr(cls, it) for it in ("__dataclass_fields__", "_fields", "__total__"))
    if not is_record and not hasattr(cls, "__attrs_attrs__"):
        return members
    hints = field_hints(cls)
    return cls(**{name: fit(member, hints.get(name)) for name, member in members.items()})


def _fit_items(items: list[Any], cls: type, inner: tuple[Any, ...]) -> Any:
    if cls is tuple and inner and inner[-1] is not ...:
        return tuple(fit(*pair) for pair in zip(items, inner, strict=True))
    if not issubclass(cls, Iterable | typing.AsyncIterable) or issubclass(cls, Mapping):
        return items
    fitted = [fit(item, inner[0]) for item in items] if inner else items
    return cls(fitted) if cls in (tuple, set, frozenset) else fitted
