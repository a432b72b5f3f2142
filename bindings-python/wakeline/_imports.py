"""Patches a module when the program imports it, so that wakeline never has to import it first."""

from __future__ import annotations

import contextlib
import sys
from _thread import get_ident
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast
from weakref import WeakSet

Patch = Callable[[ModuleType], None]

# By module name: each patch, with the modules that have had it. One that is taken out of
# `sys.modules` and imported again is a new module.
_patches: dict[str, dict[Patch, WeakSet[ModuleType]]] = {}


def when_imported(module_name: str, patch: Patch) -> None:
    """Call `patch(module)` once: now if the module is imported, or else right after it is.

    A patch that fails costs one line on stderr, and never the import.
    """
    _patches.setdefault(module_name, {}).setdefault(patch, WeakSet())
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
    if (module := sys.modules.get(module_name)) is not None:
        _apply(module_name, module)


def _apply(name: str, module: ModuleType) -> None:
    for patch, patched in list(_patches[name].items()):
        try:
            if module not in patched:
                patched.add(module)
                patch(module)
        except Exception as error:
            _report(name, error)


def _report(name: str, error: Exception) -> None:
    # There may be no stderr, and `print` would then write to stdout.
    with contextlib.suppress(Exception):
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        sys.stderr.write(f"wakeline: cannot record {name}: {cause}\n")


class _Finder:
    """Lets the other finders find a module, and lends it a loader that patches it."""

    def __init__(self) -> None:
        self.searches: set[tuple[int, str]] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        # Another tool's hook may ask every finder in turn, as this one does.
        if name not in _patches or (search := (get_ident(), name)) in self.searches:
            return None
        self.searches.add(search)
        try:
            finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
            spec = next(filter(None, (f.find_spec(name, path, target) for f in finders)), None)
        finally:
            self.searches.discard(search)
        if spec is not None and hasattr(spec.loader, "exec_module"):
            spec.loader = cast("Any", _Loader(name, spec))
        return spec


class _Loader:
    """Stands in for a module's loader, and steps aside before the module's own code runs."""

    def __init__(self, name: str, spec: ModuleSpec) -> None:
        self._name, self._spec, self._loader = name, spec, cast("Any", spec.loader)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: ModuleType) -> None:
        if self._spec.loader is cast("Any", self):
            self._spec.loader = self._loader
        if getattr(module, "__loader__", None) is self:
            module.__loader__ = self._loader
        self._loader.exec_module(module)
        # A module may put another object in its own place.
        _apply(self._name, sys.modules.get(self._name, module))


_finder = _Finder()
