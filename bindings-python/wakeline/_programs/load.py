"""Finds what a user names as `file.py`, `module`, or either with `:name`."""

from __future__ import annotations

import functools
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from .._errors import UsageError


def find(target: str, noun: str, is_wanted: Callable[[Any], bool]) -> Any:
    """Without a name, the last thing in the module that is wanted."""
    place, _, name = target.rpartition(":")
    if not place or not name.replace(".", "_").isidentifier():
        place, name = target, ""
    module = _import(place)
    if name:
        try:
            return functools.reduce(getattr, name.split("."), module)
        except AttributeError:
            raise UsageError(f"{place} has no {noun} {name}") from None
    found = [it for it in vars(module).values() if is_wanted(it)]
    if not found:
        raise UsageError(f"{place} defines no {noun}")
    return found[-1]


def _import(place: str) -> ModuleType:
    if place.endswith(".py"):
        return load(Path(place).absolute())
    try:
        return importlib.import_module(place)
    except ModuleNotFoundError as error:
        if not f"{place}.".startswith(f"{error.name}."):
            raise
        raise UsageError(f"there is no module {place}") from None


def load(file: Path) -> ModuleType:
    """As a module of its package, if it has one."""
    root, parts = file.parent, [file.stem]
    while (root / "__init__.py").exists():
        root, parts = root.parent, [root.name, *parts]
    spec = importlib.util.spec_from_file_location(".".join(parts), file)
    if spec is None or spec.loader is None or not file.is_file():
        raise UsageError(f"there is no Python file {file}")
    sys.path.insert(0, str(root))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
