"""Serves the gate's response to aiohttp over a connection that exists only in memory."""

from __future__ import annotations

import asyncio
import sys
from typing import Any

from ._answered_exchanges import Reply


async def serve(request: Any, reply: Reply) -> Any:
    loop = asyncio.get_running_loop()
    protocol = sys.modules["aiohttp.client_proto"].ResponseHandler(loop)
    server = _Server(protocol, reply)
    protocol.connection_made(server)
    protocol.set_response_params(skip_payload=request.method == "HEAD")
    connection = sys.modules["aiohttp.connector"].Connection(server, None, protocol, loop)
    try:
        response = await request.send(connection)
        await response.start(connection)
    except BaseException:
        connection.close()
        raise
    return response


class _Server(asyncio.Transport):
    """Is the connection's transport, and the connector that gets it back."""

    force_close = False

    def __init__(self, protocol: Any, reply: Reply) -> None:
        super().__init__()
        self.protocol, self.is_closed = protocol, False
        self.task = asyncio.ensure_future(self._send(reply))

    async def _send(self, reply: Reply) -> None:
        for seconds, part in reply.wire():
            await asyncio.sleep(seconds)
            self.protocol.data_received(part)
        if reply.is_cut:
            # aiohttp drops what is unread when the connection breaks, so the reader goes first.
            await asyncio.sleep(0.01)
            self.protocol.connection_lost(None)

    def _release(self, *_: object, **__: object) -> None:
        self.close()

    def close(self) -> None:
        self.is_closed = True
        self.task.cancel()

    def is_closing(self) -> bool:
        return self.is_closed

    def _ignore(self, *_: object) -> None:
        pass

    write = writelines = pause_reading = resume_reading = _ignore  # type: ignore[assignment]
