"""`wrapping.py FOLDER` prints the CPU per `openai` call in µs, bare and wrapped.

The transport is a mock that answers at once. The two clients take turns in short rounds, so that
both meet the same machine. The whole process is counted until the wrapped calls are stored.
"""

import json
import statistics
import sys
import time
from typing import Any

import httpx2
import openai

import wakeline
from workloads import Call, calls

ROUND = 50


def client(replies: list[bytes]) -> openai.OpenAI:
    pending = iter(replies)

    def answer(_: httpx2.Request) -> httpx2.Response:
        headers = {"content-type": "application/json"}
        return httpx2.Response(200, headers=headers, content=iter([next(pending)]))

    http = httpx2.Client(transport=httpx2.MockTransport(answer))
    return openai.OpenAI(api_key="sk-bench-0123456789abcdefghij", http_client=http)


def one_round(model: openai.OpenAI, requests: list[dict[str, Any]]) -> tuple[float, float]:
    thread, process = time.thread_time(), time.process_time()
    with wakeline.run("bench"):
        for request in requests:
            model.chat.completions.create(**request)
    thread = time.thread_time() - thread
    assert wakeline.flush(60)
    return thread * 1e6 / ROUND, (time.process_time() - process) * 1e6 / ROUND


def measure(workload: list[Call]) -> dict[str, dict[str, float]]:
    replies = [json.dumps(reply).encode() for _, reply in workload]
    clients = {"bare": client(replies), "wrapped": wakeline.wrap(client(replies))}
    rounds: dict[str, list[tuple[float, float]]] = {name: [] for name in clients}
    for at in range(0, len(workload), ROUND):
        for name, model in clients.items():
            rounds[name].append(one_round(model, [given for given, _ in workload[at : at + ROUND]]))
    return {
        name: dict(
            zip(
                ("thread", "process"),
                map(statistics.median, zip(*samples, strict=True)),
                strict=True,
            )
        )
        for name, samples in rounds.items()
    }


if __name__ == "__main__":
    wakeline.configure(dir=sys.argv[1])
    print(json.dumps(measure(calls("model"))))
