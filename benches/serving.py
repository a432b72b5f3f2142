"""`serving.py` prints how long the server takes over a run of 50,000 steps, as a Markdown table."""

import statistics
import tempfile
import time
from urllib.request import ProxyHandler, build_opener

import wakeline

STEPS = 50_000
REPEATS = 5


@wakeline.tool
def search(query: str) -> dict[str, object]:
    return {"hits": [f"{query}: result {number}" for number in range(5)]}


@wakeline.step(kind="llm")
def model(messages: list[dict[str, str]]) -> str:
    return f"About {messages[-1]['content']}, there is this to say. " * 5


def fetch(url: str) -> tuple[float, int]:
    opener = build_opener(ProxyHandler({}))
    start = time.perf_counter()
    with opener.open(url) as response:
        size = len(response.read())
    return (time.perf_counter() - start) * 1000, size


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        wakeline.configure(dir=folder)
        with wakeline.run("long") as run:
            for number in range(STEPS // 2):
                model([{"role": "user", "content": f"question {number}"}])
                search(f"question {number}")
                if number % 1000 == 0:
                    wakeline.flush(60)
        assert wakeline.flush(60)
        requests = {
            "The outline, first read": "steps",
            "The outline again": "steps",
            "One step": f"steps/{STEPS // 2}",
            "A search within the run": "steps?q=question+24999",
            "The one-file report": "export?format=html",
        }
        rounds = []
        for _ in range(REPEATS):
            with wakeline.serve(open=False) as server:
                base = f"{server.url}v1/runs/{run.id}"
                rounds.append([fetch(f"{base}/{path}") for path in requests.values()])
        print(f"| a run of {STEPS:,} steps | median ms | kB |\n| --- | --: | --: |")
        for name, results in zip(requests, zip(*rounds, strict=True), strict=True):
            median = statistics.median(millis for millis, _ in results)
            print(f"| {name} | {median:,.1f} | {results[0][1] / 1000:,.1f} |")


if __name__ == "__main__":
    main()
