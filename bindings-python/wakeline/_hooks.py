"""Installs the hooks on clients, frameworks, threads and child processes, for whoever asks."""

from __future__ import annotations

from _thread import RLock

from . import _native
from ._context import current

_lock = RLock()
_are_installed = _are_everywhere = False


def install(*, everywhere: bool) -> None:
    """Unless `everywhere`, they do nothing outside a replay, a mock or the like."""
    global _are_installed, _are_everywhere
    with _lock:
        _are_everywhere |= everywhere
        _native.want_hooks(everywhere)
        if not _are_installed:
            _are_installed = True
            _patch()


def are_wanted() -> bool:
    return _are_everywhere or (_are_installed and _native.is_ruled(current.get()))


def _patch() -> None:
    from . import _aiohttp, _botocore, _httpx, _requests, _subprocess, _threads, adapters
    from ._imports import when_imported

    for package in _httpx.PACKAGES:
        when_imported(package, _httpx.patch)
    for library in (_requests, _botocore, _aiohttp):
        when_imported(library.MODULE, library.patch)
    when_imported("threading", _threads.patch_threading)
    when_imported("concurrent.futures.thread", _threads.patch_executor)
    when_imported("multiprocessing.pool", _threads.patch_pool)
    when_imported("subprocess", _subprocess.patch)
    adapters.install()
