"""Sends recorded conversations turn by turn through the real OpenAI client.

`conversations.py FILE [--paced] [--no-runs]` records to `WAKELINE_DIR`. Paced, every call is a
commit of its own, as at a real agent's speed. With no runs, every call is a run of its own.
"""

import contextlib
import json
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx2
import openai

import wakeline

Message = dict[str, Any]


def conversations(path: Path) -> list[list[Message]]:
    return [json.loads(line)["messages"] for line in path.read_text("utf-8").splitlines()]


def turns(messages: list[Message]) -> Iterator[tuple[list[Message], Message]]:
    """Each request's messages, with the assistant's reply to them."""
    for at, message in enumerate(messages):
        if message["role"] == "assistant":
            yield messages[:at], message


def send(path: Path, *, paced: bool, in_runs: bool) -> None:
    def answer(request: httpx2.Request) -> httpx2.Response:
        finish = "tool_calls" if reply.get("tool_calls") else "stop"
        usage = {
            "prompt_tokens": len(request.content) // 4,
            "completion_tokens": len(str(reply)) // 4,
        }
        body = {
            "id": f"chatcmpl-{secrets.token_urlsafe(21)}",
            "object": "chat.completion",
            "model": "gpt-4o-2024-08-06",
            "choices": [{"index": 0, "message": reply, "finish_reason": finish}],
            "usage": usage,
        }
        return httpx2.Response(200, json=body)

    http = httpx2.Client(transport=httpx2.MockTransport(answer))
    client = wakeline.wrap(openai.OpenAI(api_key="sk-bench-0123456789abcdefghij", http_client=http))
    for messages in conversations(path):
        with wakeline.run("conversation") if in_runs else contextlib.nullcontext():
            for history, reply in turns(messages):  # noqa: B007
                client.chat.completions.create(model="gpt-4o", messages=history)
                if paced:
                    assert wakeline.flush(60)


def check(path: Path, folder: Path) -> int:
    """Checks that the store holds every call whole, and returns the bytes that it takes."""
    size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    store = wakeline.Store(folder)
    runs = (store.get(summary.id) for summary in reversed(store.runs()))
    stored = (step for run in runs for step in run.steps if step.kind == "llm")
    sent = (turn for messages in conversations(path) for turn in turns(messages))
    for step, (history, reply) in zip(stored, sent, strict=True):
        assert step.input["messages"] == history
        assert step.output["choices"][0]["message"] == reply
    return size


if __name__ == "__main__":
    send(Path(sys.argv[1]), paced="--paced" in sys.argv, in_runs="--no-runs" not in sys.argv)
