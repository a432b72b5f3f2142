"""`replaying.py FOLDER wakeline|vcrpy` prints the time per `openai` call in µs, bare and replayed.

The bare call has a mock transport that answers at once. A replay is timed from opening its file to
the end of its block. The two take turns, so that they meet the same machine.
"""

import contextlib
import json
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx2
import openai
import vcr

import wakeline
from wakeline.testing import record, replay
from workloads import Prose

SHORT, LONG = 50, 5000
ROUNDS = 15

prose = Prose()
REQUESTS = [[{"role": "user", "content": prose(300)}] for _ in range(LONG)]
MESSAGE = {"role": "assistant", "content": prose(300)}
REPLY = json.dumps({"model": "gpt-4o", "choices": [{"message": MESSAGE}]}).encode()


def answer(_: httpx2.Request) -> httpx2.Response:
    return httpx2.Response(200, headers={"content-type": "application/json"}, content=iter([REPLY]))


def client() -> openai.OpenAI:
    http = httpx2.Client(transport=httpx2.MockTransport(answer))
    return openai.OpenAI(api_key="sk-bench-0123456789abcdefghij", http_client=http)


def per_call(block: Callable[[], Any], model: openai.OpenAI, calls: int) -> float:
    began = time.perf_counter()
    with block():
        for messages in REQUESTS[:calls]:
            reply = model.chat.completions.create(model="gpt-4o", messages=messages)
            assert reply.choices[0].message.content == MESSAGE["content"]
    took = time.perf_counter() - began
    assert wakeline.flush(60)
    return took * 1e6 / calls


def measure(folder: Path, recorder: str) -> dict[str, float]:
    """In a process of its own for each recorder, since both patch the HTTP library."""
    model, cassette = client(), str(folder / "cassette.yaml")
    bare = client()
    if recorder == "vcrpy":
        per_call(lambda: vcr.use_cassette(cassette, record_mode="all"), model, SHORT)
        blocks = {SHORT: lambda: vcr.use_cassette(cassette, record_mode="none")}
    else:
        paths = {calls: folder / f"{calls}.jsonl" for calls in (SHORT, LONG)}
        for calls, path in paths.items():
            per_call(lambda path=path: record(path), model, calls)
        blocks = {n: lambda path=path: replay(path, strict=True) for n, path in paths.items()}
    result = {}
    for calls, block in blocks.items():
        pairs = [
            (per_call(contextlib.nullcontext, bare, calls), per_call(block, model, calls))
            for _ in range(ROUNDS if calls == SHORT else 3)
        ]
        result[f"bare {calls}"] = statistics.median(bare for bare, _ in pairs)
        result[f"added {calls}"] = statistics.median(ours - bare for bare, ours in pairs)
    return result


if __name__ == "__main__":
    wakeline.configure(dir=Path(sys.argv[1], "store"))
    print(json.dumps(measure(Path(sys.argv[1]), sys.argv[2])))
