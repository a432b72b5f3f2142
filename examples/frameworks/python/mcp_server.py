"""The MCP server that mcp_client.py starts, for version 1 or 2 of the SDK."""

try:
    from mcp.server.mcpserver import MCPServer
    from mcp.server.mcpserver.exceptions import ToolError
except ImportError:
    from mcp.server.fastmcp import FastMCP as MCPServer
    from mcp.server.fastmcp.exceptions import ToolError

server = MCPServer("trains", log_level="CRITICAL")


@server.tool(structured_output=False)
def departures(city: str) -> str:
    """Find the trains to a city."""
    if city != "Bergen":
        raise ToolError(f"no line to {city}")
    return "R63 leaves at 08:25"


server.run()
