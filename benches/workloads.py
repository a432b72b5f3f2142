"""The payloads that both recorders get. Every one is unique, and the same in every sample."""

import itertools
import random
import string
from typing import Any

RUN_LENGTH = 20
CALLS = {"tool": 20_000, "model": 2_000}

Call = tuple[dict[str, Any], dict[str, Any]]


class Prose:
    """Text with the word frequencies, the punctuation and the line breaks of prose."""

    def __init__(self) -> None:
        self.random = random.Random(1)
        letters = self.random.choices
        self.words = ["".join(letters(string.ascii_lowercase, k=2 + n % 7)) for n in range(5000)]
        self.words[5:8] = ["it.\n", "said:", '"so",']
        self.weights = list(itertools.accumulate(1 / rank for rank in range(1, 5001)))

    def __call__(self, size: int) -> str:
        return " ".join(self.random.choices(self.words, cum_weights=self.weights, k=size // 4))[
            :size
        ]


def calls(workload: str) -> list[Call]:
    """The input and the output of each call."""
    prose = Prose()
    make = _tool_call if workload == "tool" else _model_call
    return [make(prose, number) for number in range(CALLS[workload])]


def _tool_call(prose: Prose, number: int) -> Call:
    """About 200 B in and 200 B out."""
    return (
        {"query": prose(150), "limit": number, "filters": {"lang": "en"}},
        {"id": number, "score": 0.75, "hits": [prose(80), prose(80)]},
    )


def _model_call(prose: Prose, number: int) -> Call:
    """A request of 20 messages and 16 KB, and a reply of 1 KB."""
    messages = [{"role": ("user", "assistant")[n % 2], "content": prose(770)} for n in range(20)]
    choice = {"index": 0, "message": {"role": "assistant", "content": prose(800)}}
    return {"model": "gpt-4o", "messages": messages}, {
        "id": f"chatcmpl-{number}",
        "model": "gpt-4o-2024-08-06",
        "choices": [{**choice, "finish_reason": "stop"}],
        "usage": {"prompt_tokens": 4000, "completion_tokens": 200},
    }
