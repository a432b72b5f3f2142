"""Puts requests about a run to the core, and applies the user's functions where it asks."""

import inspect
import json
import re
from collections.abc import Mapping
from typing import Any

from .. import _native
from .._context import current
from .._errors import UsageError
from ._conditions import Predicate

_FLAGS = {"i": re.IGNORECASE, "m": re.MULTILINE, "s": re.DOTALL, "x": re.VERBOSE}


class Subject:
    def __init__(self, run: Mapping[str, Any]) -> None:
        self._native = _native.Subject(json.dumps(run))

    def ask(self, request: Mapping[str, object]) -> Any:
        __tracebackhide__ = True
        functions: list[Predicate] = []
        data = as_data(request, functions)
        answers: dict[str, bool] = {}
        while "questions" in (reply := json.loads(self._native.ask(data, answers, current.get()))):
            for question in reply["questions"]:
                if question["key"] not in answers:
                    if question["function"] >= len(functions):
                        raise UsageError('invalid expectation: the key "$function" is reserved')
                    answer = functions[question["function"]](question["value"])
                    answers[question["key"]] = _truth(answer)
        return reply["result"]


def as_data(value: object, functions: list[Predicate]) -> object:
    if isinstance(value, Mapping):
        return {key: as_data(member, functions) for key, member in value.items()}
    # A named tuple is recorded by its fields, which the core's walker sees to.
    if isinstance(value, list | set | frozenset) or type(value) is tuple:
        items = [as_data(item, functions) for item in value]
        # A set of scalars is recorded sorted, and the walker sees to that too.
        return value if isinstance(value, set | frozenset) and items == list(value) else items
    if isinstance(value, re.Pattern):
        flags = "".join(letter for letter, flag in _FLAGS.items() if value.flags & flag)
        return {"$matches": f"(?{flags}){value.pattern}" if flags else value.pattern}
    if isinstance(value, type):
        raise UsageError(
            f"invalid expectation: {value.__name__} is a class. Give a function or a JSON Schema"
        )
    if callable(value):
        functions.append(value)
        return {"$function": len(functions) - 1}
    return value


def _truth(answer: object) -> bool:
    if inspect.isawaitable(answer):
        if inspect.iscoroutine(answer):
            answer.close()
        raise UsageError("invalid expectation: a function in it cannot be async")
    return bool(answer)
