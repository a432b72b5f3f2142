"""An MCP client's tool calls, to a real server over stdio."""

import pytest


@pytest.mark.parametrize("environment", ["agents", "crewai"], ids=["mcp-2", "mcp-1"])
def test_the_example(frameworks, environment):
    found, failed = frameworks.example("mcp_client.py", environment=environment).steps
    for step, city in [(found, "Bergen"), (failed, "Tromsø")]:
        assert (step.kind, step.name, step.parent) == ("tool", "departures", None)
        assert step.input == {"city": city}
    assert (found.status, failed.status) == ("ok", "error")
    assert found.output["content"] == [{"type": "text", "text": "R63 leaves at 08:25"}]
    assert failed.output["isError"] is True
    assert "no line to Tromsø" in failed.error["message"]
