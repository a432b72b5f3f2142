"""`wrapping.py FOLDER` prints the CPU per `openai` call in µs, bare and wrapped.

The transport is a mock that answers at once. The two clients take turns call by call, so that
both meet the same machine. The whole process is counted until the wrapped calls are stored.
"""

import json
import statistics
import sys
import time

import httpx2
import openai

import wakeline
from workloads import RUN_LENGTH, Call, calls


def client(replies: list[bytes]) -> openai.OpenAI:
    pending = iter(replies)

    def answer(_: httpx2.Request) -> httpx2.Response:
        headers = {"content-type": "application/json"}
        return httpx2.Response(200, headers=headers, content=iter([next(pending)]))

    http = httpx2.Client(transport=httpx2.MockTransport(answer))
    return openai.OpenAI(api_key="sk-bench-0123456789abcdefghij", http_client=http)


def measure(workload: list[Call]) -> dict[str, dict[str, float]]:
    replies = [json.dumps(reply).encode() for _, reply in workload]
    clients = {"bare": client(replies), "wrapped": wakeline.wrap(client(replies))}
    times: dict[str, list[float]] = {name: [] for name in clients}
    elsewhere = time.process_time() - time.thread_time()
    for at in range(0, len(workload), RUN_LENGTH):
        with wakeline.run("bench"):
            for number, (request, _) in enumerate(workload[at : at + RUN_LENGTH]):
                # Whichever goes second finds the request in the processor's cache.
                for name in sorted(clients, reverse=number % 2 == 1):
                    began = time.thread_time()
                    clients[name].chat.completions.create(**request)
                    times[name].append((time.thread_time() - began) * 1e6)
    assert wakeline.flush(60)
    writer = (time.process_time() - time.thread_time() - elsewhere) * 1e6 / len(workload)
    bare = statistics.median(times["bare"])
    added = [ours - theirs for theirs, ours in zip(*times.values(), strict=True)]
    wrapped = bare + statistics.mean(statistics.median(added[order::2]) for order in (0, 1))
    return {
        "bare": {"thread": bare, "process": bare},
        "wrapped": {"thread": wrapped, "process": wrapped + writer},
    }


if __name__ == "__main__":
    wakeline.configure(dir=sys.argv[1])
    print(json.dumps(measure(calls("model"))))
