"""`streaming.py` prints the CPU on the agent's thread per streamed chunk in µs, bare and wrapped.

The chunks are read from the HTTP client itself, since an SDK's parsing costs a hundred times more.
"""

import json
import statistics
import time

import httpx2

import wakeline

CHUNKS, ROUNDS = 2000, 31
DELTA = {"model": "gpt-4o", "choices": [{"index": 0, "delta": {"content": " word"}}]}
STREAM = [f"data: {json.dumps(DELTA)}\n\n".encode()] * (CHUNKS - 1) + [b"data: [DONE]\n\n"]


def client() -> httpx2.Client:
    def answer(_: httpx2.Request) -> httpx2.Response:
        headers = {"content-type": "text/event-stream"}
        return httpx2.Response(200, headers=headers, content=iter(STREAM))

    return httpx2.Client(transport=httpx2.MockTransport(answer))


def per_chunk(http: httpx2.Client) -> float:
    body = {"model": "gpt-4o", "messages": [], "stream": True}
    with http.stream("POST", "https://api.openai.com/v1/chat/completions", json=body) as response:
        began = time.thread_time()
        assert sum(1 for _ in response.iter_bytes()) == CHUNKS
        took = time.thread_time() - began
    assert wakeline.flush(60)
    return took * 1e6 / CHUNKS


if __name__ == "__main__":
    clients = client(), wakeline.wrap(client())
    rounds = [[per_chunk(http) for http in clients] for _ in range(ROUNDS)]
    assert wakeline.Store().get("latest").steps[0].llm.text == " word" * (CHUNKS - 1)
    print(json.dumps([statistics.median(times) for times in zip(*rounds, strict=True)]))
