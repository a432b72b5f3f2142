"""The agent whose runs are in the stores in `tests/formats`. It uses every kind of stored fact."""

import contextlib
import datetime

import openai

import wakeline

client = wakeline.wrap(openai.OpenAI(max_retries=0))


@wakeline.tool
def timetable(to: str, password: str) -> tuple[str, datetime.date, bytes]:
    return f"R63 to {to}", datetime.date(2026, 1, 5), b"\x00\x01"


@wakeline.tool(capture_output=False)
def profile() -> str:
    return "withheld"


def agent() -> list[object]:
    messages = [
        {"role": "system", "content": "Be brief. " * 250},
        {"role": "user", "content": "Which train to Tromsø 🚆?"},
    ]
    said = client.chat.completions.create(model="gpt-4o", messages=messages).choices[0].message
    found = timetable("Tromsø", "hunter2-hunter2")
    messages += [
        {"role": "assistant", "content": said.content},
        {"role": "user", "content": found[0]},
    ]
    stream = client.chat.completions.create(model="gpt-4o", messages=messages, stream=True)
    return [found, "".join(part.choices[0].delta.content or "" for part in stream if part.choices)]


if __name__ == "__main__":
    with wakeline.run("trip", session="s1", user="u1", request_id="r1", tags=["beta"]) as run:
        run.output = agent()[1]
    with wakeline.run("refused", metadata={"plan": "pro"}), contextlib.suppress(openai.APIError):
        profile()
        wakeline.event("note", kind="memory", input="Write to ada@mail.example")
        client.embeddings.create(model="text-embedding-3-small", input="Hei")
