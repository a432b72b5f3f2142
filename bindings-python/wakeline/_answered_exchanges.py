"""An HTTP library's part in an answer, and a response as the bytes that a server would send."""

from __future__ import annotations

import base64
import http
import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

from . import _native
from ._answers import Answer, Part
from ._exchange import Library, Sending
from ._native import Scope


class Reply(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    chunks: list[tuple[float, bytes]]
    """Each with the seconds to wait before it."""
    is_cut: bool

    def wire(self) -> Iterator[tuple[float, bytes]]:
        """As HTTP/1.1, for a library's own parser to build the response and raise for a cut."""
        size = sum(len(chunk) for _, chunk in self.chunks)
        names = {name.lower() for name, _ in self.headers}
        is_sized = "content-length" in names and not self.is_cut
        framing = ("content-length", str(size)) if is_sized else ("transfer-encoding", "chunked")
        kept = [it for it in self.headers if it[0].lower() not in _FRAMING]
        lines = [f"HTTP/1.1 {self.status} {_PHRASES.get(self.status, 'Unknown')}"]
        lines += [f"{name}: {value}" for name, value in (*kept, framing)]
        yield 0, "\r\n".join([*lines, "", ""]).encode()
        for seconds, chunk in self.chunks:
            if chunk:
                yield seconds, chunk if is_sized else b"%x\r\n%s\r\n" % (len(chunk), chunk)
        if not is_sized and not self.is_cut:
            yield 0, b"0\r\n\r\n"


_FRAMING = ("content-length", "transfer-encoding")
_PHRASES = {status.value: status.phrase for status in http.HTTPStatus}


class Exchange(Part):
    def __init__(self, scope: Scope, library: Library) -> None:
        super().__init__(scope, "a request")
        self.library = library

    def proceed(self, answer: Answer) -> Any:
        if "body" not in answer:
            return self.library.send(self.library.request)
        url = answer.get("url") or str(self.library.request.url)
        request = self.library.changed(base64.b64decode(answer["body"]), url)
        if self.library.is_async:
            return self._send_async(request, url)
        with Sending(None, url):
            return self.library.send(request)

    async def _send_async(self, request: Any, url: str) -> Any:
        with Sending(None, url):
            return await self.library.send(
                await request if inspect.isawaitable(request) else request
            )

    def resume(self, answer: str, result: Any, is_real: bool) -> Any:
        read = self.library.read

        async def resume_async() -> str:
            return _native.resume_exchange(answer, *await read(result))

        if self.library.is_async:
            return resume_async()
        return _native.resume_exchange(answer, *read(result))

    def give(self, answer: Answer) -> Any:
        headers = [(name, value) for name, value in answer["headers"]]
        chunks = [(seconds, base64.b64decode(chunk)) for seconds, chunk in answer["chunks"]]
        return self.library.respond(Reply(answer["status"], headers, chunks, answer["cut"]))

    def error(self, answer: Answer) -> BaseException:
        if answer["cause"] in ("timeout", "connection"):
            return self.library.error(answer["cause"] == "timeout", answer["message"])
        return super().error(answer)
