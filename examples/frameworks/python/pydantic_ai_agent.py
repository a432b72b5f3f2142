"""A Pydantic AI agent with a tool, dependencies and a typed result."""

from pydantic import BaseModel
from pydantic_ai import Agent, RunContext


class Advice(BaseModel):
    train: str


travel = Agent("openai-chat:gpt-4o", deps_type=dict, output_type=Advice)


@travel.tool
def departures(context: RunContext[dict], city: str) -> list[str]:
    """Find the trains to a city."""
    return context.deps.get(city, [])


print(travel.run_sync("A train to Bergen?", deps={"Bergen": ["R63"]}).output)
