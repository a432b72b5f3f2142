"""Serves the viewer and the REST API: on a port of their own, or inside an ASGI app."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from . import _native

if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable, Iterable, MutableMapping

    _Message = MutableMapping[str, Any]
    _Receive = Callable[[], Awaitable[_Message]]
    _Send = Callable[[_Message], Awaitable[None]]


class Server:
    """A viewer that serves until it is closed or the process ends."""

    def __init__(self, server: _native.Server) -> None:
        self._server, self._is_open = server, True
        self.url = server.url

    def wait(self) -> None:
        """Block until Ctrl-C, or until another thread closes it."""
        with self, suppress(KeyboardInterrupt):
            while self._is_open:
                time.sleep(0.1)

    def close(self) -> None:
        self._server.close()
        self._is_open = False

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Server(url={self.url!r})"


def serve(
    folder: str | os.PathLike[str] | None = None,
    *,
    open: bool = True,
    host: str = "127.0.0.1",
    port: int = 0,
    api_key: str | None = None,
    cors: str | Iterable[str] = (),
    base_path: str = "",
    key: str | None = None,
) -> Server:
    """Start the viewer in the background, and open it in a browser.

    It shows `folder`, which holds recordings or a store, or else the store that this process
    records to. It does not keep the process alive; `wait()` does.
    """
    return Server(_native.Server(_options(folder, api_key, cors, base_path, key), host, port, open))


def asgi_app(
    folder: str | os.PathLike[str] | None = None,
    *,
    api_key: str | None = None,
    unguarded: bool = False,
    cors: str | Iterable[str] = (),
    base_path: str = "",
    key: str | None = None,
) -> Callable[[_Message, _Receive, _Send], Awaitable[None]]:
    """The viewer and the REST API as an ASGI app, to mount at any path. It needs asyncio.

    Without an API key it answers only this machine. `unguarded` lifts that, for an app that
    checks every request itself.
    """
    options = _options(folder, api_key, cors, base_path, key)
    return _Asgi(_native.App({**options, "unguarded": unguarded}))


def _options(
    folder: str | os.PathLike[str] | None,
    api_key: str | None,
    cors: str | Iterable[str],
    base_path: str,
    key: str | None,
) -> dict[str, object]:
    return {
        "folder": None if folder is None else os.path.abspath(folder),
        "api_key": api_key,
        "cors": [cors] if isinstance(cors, str) else list(cors),
        "base_path": base_path,
        "key": key,
    }


class _Asgi:
    def __init__(self, app: _native.App) -> None:
        self._app = app

    async def __call__(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        if scope["type"] == "http":
            await self._answer(scope, receive, send)
        elif scope["type"] == "lifespan":
            for _ in ("startup", "shutdown"):
                await send({"type": f"{(await receive())['type']}.complete"})
        else:
            await send({"type": "websocket.close"})

    async def _answer(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        import asyncio

        status, headers, body, feed = await asyncio.to_thread(
            self._app.respond,
            scope["method"],
            scope.get("root_path", "").rstrip("/"),
            scope["path"],
            scope["query_string"],
            [(name, value) for name, value in scope["headers"]],
            next(iter(scope.get("client") or ()), None),
        )
        encoded = [(name.encode(), value.encode()) for name, value in headers]
        await send({"type": "http.response.start", "status": status, "headers": encoded})
        await send({"type": "http.response.body", "body": body, "more_body": feed is not None})
        if feed is None:
            return
        gone = asyncio.ensure_future(_disconnection(receive))
        try:
            while not (await asyncio.wait([gone], timeout=feed.REST))[0]:
                if _is_stopping():
                    return await send({"type": "http.response.body", "body": b""})
                if body := (await asyncio.to_thread(feed.poll)).encode():
                    await send({"type": "http.response.body", "body": body, "more_body": True})
        finally:
            gone.cancel()


async def _disconnection(receive: _Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


def _is_stopping() -> bool:
    """Uvicorn waits for open responses before it stops or reloads, and ASGI has no word for it."""
    import signal

    server = getattr(signal.getsignal(signal.SIGTERM), "__self__", None)
    return getattr(server, "should_exit", False) is True
