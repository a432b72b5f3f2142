"""Two agents of the OpenAI Agents SDK, one handing off to the other. `--stream` streams."""

import asyncio
import sys

from agents import Agent, Runner, function_tool


@function_tool
def departures(city: str) -> str:
    """Find the trains to a city."""
    return f"R63 leaves for {city} at 08:25"


trains = Agent(name="Trains", model="gpt-4o", tools=[departures])
triage = Agent(name="Triage", model="gpt-4o", handoffs=[trains])


async def main():
    if "--stream" in sys.argv:
        result = Runner.run_streamed(triage, "A train to Bergen?")
        async for event in result.stream_events():
            if event.type == "run_item_stream_event":
                print(event.name)
    else:
        result = await Runner.run(triage, "A train to Bergen?")
    print(result.final_output)


asyncio.run(main())
