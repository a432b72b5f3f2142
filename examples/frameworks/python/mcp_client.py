"""An MCP client that calls a tool of a server over stdio. The second call fails."""

import asyncio
import sys
from pathlib import Path

from mcp import ClientSession, StdioServerParameters
from mcp.client.stdio import stdio_client

script = Path(__file__).with_name("mcp_server.py")
server = StdioServerParameters(command=sys.executable, args=[str(script)])


async def main():
    async with stdio_client(server) as streams, ClientSession(*streams) as session:
        await session.initialize()
        for city in ("Bergen", "Tromsø"):
            result = await session.call_tool("departures", {"city": city})
            print(result.content[0].text)


asyncio.run(main())
