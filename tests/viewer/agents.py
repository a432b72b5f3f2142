"""The agents that the viewer's tests look at. `agents.py SCENE...` prints their runs' ids."""

import asyncio
import base64
import contextlib
import json
import struct
import sys
import time
import warnings
import zlib

import httpx2

import wakeline
from wakeline.testing import fault, mock, record, replay

SYSTEM = "You are the booking agent of Fjord Rail. Check the timetable before you change a ticket."
OPTIONS = """Two trains to **Bergen** have seats on Friday:

| Train | Leaves | Arrives | Extra fare |
| --- | --- | --- | ---: |
| F4 61 | 08:25 | 15:08 | 0 kr |
| F4 63 | 12:03 | 18:55 | 140 kr |

Your ticket is `FLEX`, so the change itself is free. Which one suits you?"""
TOOLS = [
    {"type": "function", "function": {"name": name, "description": description}}
    for name, description in [("timetable", "Trains on a day."), ("rebook", "Moves a ticket.")]
]
MARKUP = [
    "<script>alert(1)</script>",
    "</script><script>alert(2)</script><!--<script>",
    '<img src="/leak" onerror="alert(3)">',
    "[a link](javascript:alert(4)) <javascript:alert(5)> [another](data:text/html,hello)",
    "![a picture](http://127.0.0.1:{port}/leak.png) ![a near one](/leak.png)",
    "<style>* {{ display: none }}</style><iframe src=/leak></iframe>",
    "[the manual](http://127.0.0.1:{port}/manual)",
]
ids = {}


def ask(messages, text=None, *, calls=(), reasoning=None, seconds=0.0):
    """Makes a model call that gets this reply, and adds the reply to the messages."""
    reply = {"role": "assistant", "content": text}
    if calls:
        reply["tool_calls"] = [
            {
                "id": f"call_{name}",
                "type": "function",
                "function": {"name": name, "arguments": json.dumps(arguments)},
            }
            for name, arguments in calls
        ]

    def answer(request):
        time.sleep(seconds)
        message = {**reply, "reasoning_content": reasoning}
        choice = {"message": message, "finish_reason": "tool_calls" if calls else "stop"}
        usage = {"prompt_tokens": len(request.content) // 4, "completion_tokens": 40}
        return httpx2.Response(200, json={"model": "gpt-4o", "choices": [choice], "usage": usage})

    client = wakeline.wrap(httpx2.Client(transport=httpx2.MockTransport(answer)))
    request = {"model": "gpt-4o", "messages": messages, "tools": TOOLS}
    client.post("http://127.0.0.1/v1/chat/completions", json=request)
    messages.append(reply)


def said(role, content, **more):
    return {"role": role, "content": content, **more}


def result(name, value):
    return said("tool", json.dumps(value), tool_call_id=f"call_{name}")


def picture(url):
    return {"type": "image_url", "image_url": {"url": url}}


def striped_png(width=120, height=40):
    def chunk(kind, data):
        body = kind + data
        return struct.pack(">I", len(data)) + body + struct.pack(">I", zlib.crc32(body))

    row = b"\0" + bytes(255 * (x * x % 7 < 2) for x in range(width))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    png = b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(row * height))
    return "data:image/png;base64," + base64.b64encode(png + chunk(b"IEND", b"")).decode()


@wakeline.tool
async def ticket(code):
    await asyncio.sleep(0.06)
    return {"code": code, "fare": "FLEX", "to": "Bergen", "serial": 2**63 - 1}


@wakeline.tool
async def timetable(to, day):
    await asyncio.sleep(0.11)
    return [{"train": "F4 61", "leaves": "08:25"}, {"train": "F4 63", "leaves": "12:03"}]


@wakeline.tool
def rebook(code, train):
    time.sleep(0.5)
    raise TimeoutError("the seat service did not answer")


def support():
    async def look_up():
        return await asyncio.gather(ticket("QX7P2"), timetable("Bergen", "Friday"))

    labels = {"user": "ada", "tags": ["beta"], "session": "ada-1"}
    with wakeline.run("rebook-trip", **labels) as run:
        wakeline.event("profile", kind="memory", input={"read": "ada"}, output={"seat": "window"})
        messages = [said("system", SYSTEM), said("user", "Move ticket QX7P2 to Friday, please.")]
        with wakeline.step("planner", kind="agent"):
            calls = [
                ("ticket", {"code": "QX7P2"}),
                ("timetable", {"to": "Bergen", "day": "Friday"}),
            ]
            ask(messages, calls=calls, seconds=0.12)
            held, trains = asyncio.run(look_up())
            messages += [result("ticket", held), result("timetable", trains)]
            reasoning = "A FLEX ticket can be moved, so only the fares differ."
            ask(messages, OPTIONS, reasoning=reasoning, seconds=0.17)
        with wakeline.step("booker", kind="agent"):
            messages.append(said("user", "The early one."))
            ask(messages, calls=[("rebook", {"code": "QX7P2", "train": "F4 61"})], seconds=0.09)
            with contextlib.suppress(TimeoutError):
                rebook("QX7P2", "F4 61")
            messages.append(result("rebook", {"error": "timeout"}))
            ask(messages, "I could not reach the seat service. Shall I try again?", seconds=0.1)
        run.output = messages[-1]["content"]
    ids["support"] = run.id

    # The next turn has its prompt edited and its history trimmed.
    with wakeline.run("follow-up", **labels) as run:
        messages = [
            said("system", SYSTEM.replace("the booking", "the terse booking")),
            *messages[5:],
        ]
        photo = [{"type": "text", "text": "Yes. Here is my ticket."}, picture(striped_png())]
        ask([*messages, said("user", photo)], "Done: seat 41, by the window. 良い旅を!")
    ids["follow_up"] = run.id


def failing():
    with contextlib.suppress(ValueError), wakeline.run("refund", user="bo") as run:
        raise ValueError("no such order")
    ids["failing"] = run.id


def many():
    for number in range(60):
        wakeline.event(f"ping {number}")


def trials():
    @wakeline.tool
    def weather(city):
        return "rain"

    def agent():
        ask([said("user", "Weather?")], "I will look.")
        with contextlib.suppress(TimeoutError):
            weather("Bergen")
        weather("Oslo")

    warnings.filterwarnings("ignore", "unused answers")
    with record("recordings/it's $HOME; (new).jsonl") as original:
        agent()
    with replay(original.id), fault("tool:weather@1", "timeout") as fork:
        agent()
    with mock(llm="Sunny.") as mocked:
        agent()
    ids.update(original=original.id, fork=fork.id, mocked=mocked.id)


def teams():
    """Two agents take turns, each with a history of its own."""
    writer, critic = [said("system", "You write.")], [said("system", "You criticise.")]
    with wakeline.run("teams") as run:
        for turn in ("first", "second"):
            writer.append(said("user", f"Write the {turn} verse."))
            ask(writer, f"The {turn} verse.")
            critic.append(said("user", f"Judge the {turn} verse."))
            ask(critic, f"The {turn} verdict.", seconds=0.8 if turn == "second" else 0)
    ids["teams"] = run.id


def markup(port):
    """Markup wherever text is recorded. Its addresses are those of the test's own listener."""
    text = "\n\n".join(MARKUP).format(port=port)
    tag = MARKUP[1]
    with wakeline.run(tag, session=tag, user=tag, tags=[tag], metadata={tag: text}) as run:
        remote = picture(f"http://127.0.0.1:{port}/leak.png")
        ask([said("user", [{"type": "text", "text": text}, remote])], text, reasoning=text)
        graph = {"nodes": [tag, "__proto__", 7], "edges": [{"source": tag, "target": "__proto__"}]}
        with (
            contextlib.suppress(ValueError),
            wakeline.step(tag, kind="agent", input=text, metadata={"graph": graph}),
            wakeline.step(tag, input={"__proto__": text}),
        ):
            raise ValueError(text)
        run.output = text
    ids["markup"] = run.id


def patient():
    with wakeline.run("patient"):
        with wakeline.step("waiting") as step:
            step.output = input()
        wakeline.event("afterwards")


def large(steps=50_000):
    @wakeline.tool
    def fetch(page):
        return {"page": page, "title": f"Title of page {page}"}

    with wakeline.run("crawl") as run:
        for batch in range(int(steps) // 100):
            with wakeline.step("batch", input=batch):
                for page in range(99):
                    fetch(batch * 99 + page)
            assert wakeline.flush(60)
    ids["large"] = run.id


if __name__ == "__main__":
    for scene in sys.argv[1:]:
        name, *arguments = scene.split(":")
        globals()[name](*arguments)
    print(json.dumps(ids))
