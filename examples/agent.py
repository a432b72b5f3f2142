"""A tool-using agent on the OpenAI SDK, recorded by wakeline."""

import json
from collections.abc import Callable
from typing import Any

from openai import OpenAI

import wakeline

client = wakeline.wrap(OpenAI())


@wakeline.tool
def timetable(day: str) -> list[dict[str, object]]:
    """The trains from Oslo to Bergen on a day of the week."""
    return [
        {"train": "R61", "leaves": "08:25", "seats": 0},
        {"train": "R63", "leaves": "12:03", "seats": 14},
    ]


@wakeline.tool
def book(train: str) -> dict[str, str]:
    """Book a seat on a train."""
    return {"train": train, "seat": "4-17"}


def offer(function: Callable[..., object], parameter: str) -> Any:
    schema = {
        "type": "object",
        "properties": {parameter: {"type": "string"}},
        "required": [parameter],
    }
    definition = {"name": function.__name__, "description": function.__doc__, "parameters": schema}
    return {"type": "function", "function": definition}


@wakeline.run("python-agent", tags=["demo"])
def agent(request: str) -> str:
    tools: dict[str, Callable[..., object]] = {"timetable": timetable, "book": book}
    messages: list[Any] = [
        {"role": "system", "content": "You book trains. Pick the first one with a free seat."},
        {"role": "user", "content": request},
    ]
    for _ in range(8):
        offered = [offer(timetable, "day"), offer(book, "train")]
        reply = client.chat.completions.create(
            model="gpt-4o-mini", messages=messages, tools=offered
        )
        message = reply.choices[0].message
        if not message.tool_calls:
            return message.content or ""
        messages.append(message)
        for call in message.tool_calls:
            if call.type == "function":
                result = tools[call.function.name](**json.loads(call.function.arguments))
                messages.append(
                    {"role": "tool", "tool_call_id": call.id, "content": json.dumps(result)}
                )
    raise RuntimeError("the model did not finish in 8 turns")


if __name__ == "__main__":
    print(agent("Book me a train on Friday."))
