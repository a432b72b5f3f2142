"""A CrewAI crew of two agents, with a task each."""

from crewai import Agent, Crew, Task
from crewai.tools import tool


@tool("Find departures")
def departures(city: str) -> str:
    """Find the trains to a city."""
    return f"R63 leaves for {city} at 08:25"


planner = Agent(
    role="Planner", goal="Find trains", backstory="A conductor.", llm="gpt-4o", tools=[departures]
)
writer = Agent(role="Writer", goal="Be brief", backstory="A poet.", llm="gpt-4o")
tasks = [
    Task(name="find", description="Find a train to {city}", expected_output="One", agent=planner),
    Task(description="Tell the traveller", expected_output="A line", agent=writer),
]
crew = Crew(name="travel", agents=[planner, writer], tasks=tasks)
print(crew.kickoff({"city": "Bergen"}))
