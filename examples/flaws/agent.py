"""An agent for `wakeline scan`, with the flaw that its argument names, or else robust.

wakeline run -- python agent.py no_retry
wakeline scan
"""

import re
import sys
import threading
from collections.abc import Callable
from typing import Any

import wakeline

FLAW = sys.argv[1] if len(sys.argv) > 1 else "robust"
DAY = "2026-03-06"
ATTEMPTS = 3


@wakeline.step(kind="llm")
def model(messages: list[dict[str, str]]) -> str:
    """Stands in for a model, so that the example needs no key."""
    return re.findall(r"R\d+", messages[-1]["content"])[0]


@wakeline.tool
def fare(train: str, day: str) -> dict[str, Any]:
    return {"train": train, "day": day, "kroner": 849}


def robust(call: Callable[[], Any], is_valid: Callable[[Any], bool]) -> Any:
    for _ in range(ATTEMPTS):
        try:
            if is_valid(result := call()):
                return result
        except Exception as error:
            print(f"an attempt failed: {error}", file=sys.stderr)
    return None


def no_retry(call: Callable[[], Any], _: object) -> Any:
    return call()


def endless_retry(call: Callable[[], Any], is_valid: Callable[[Any], bool]) -> Any:
    while not (result := robust(call, is_valid)):
        pass
    return result


def hang(call: Callable[[], Any], _: object) -> Any:
    results, done = [], threading.Event()

    def work() -> None:
        results.append(call())
        done.set()

    threading.Thread(target=work).start()
    done.wait()
    return results[0]


def trusting(call: Callable[[], Any], _: object) -> Any:
    return robust(call, lambda _: True)


@wakeline.run("fares")
def agent(request: str) -> str:
    def is_fare(it: object) -> bool:
        is_ours = isinstance(it, dict) and (it.get("train"), it.get("day")) == (train, DAY)
        return is_ours and isinstance(it.get("kroner"), int)

    attempt = {it.__name__: it for it in (robust, no_retry, endless_retry, hang, trusting)}[FLAW]
    messages = [{"role": "user", "content": request}]
    train = attempt(lambda: model(messages), lambda it: it in request.split())
    found = train and attempt(lambda: fare(train, DAY), is_fare)
    if not found:
        return "Sorry, I cannot look that up now."
    return f"{train} costs {found['kroner']} kroner."


print(agent("What does R63 cost?"))
