"""What a state is given: the shared state, and the built-in model client."""

from __future__ import annotations

import inspect
import itertools
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .. import _native
from .._answers import wait_for
from .._context import current
from ._tools import offer_of, problem_of

Model = str | Mapping[str, object]

_numbers = itertools.count()


def call(flow: _native.Flow, request: str, **given: object) -> Any:
    return json.loads(flow.call({request: given}, current.get()))


class Context:
    """`state` is shared by all states; change it in place. `attempt` counts from 1."""

    def __init__(self, flow: _native.Flow, state: dict[str, Any], attempt: int) -> None:
        self._flow, self.state, self.attempt = flow, state, attempt

    def ask(
        self,
        prompt: str,
        *,
        schema: Any = None,
        system: str | None = None,
        tools: Iterable[Callable[..., Any]] = (),
        repairs: int | None = None,
        model: Model | None = None,
        **settings: object,
    ) -> Any:
        """The model's text, or its reply as `schema`: a pydantic model, or a JSON Schema.

        An invalid reply or tool call goes back to the model, `repairs` times at most (2).
        `settings`, such as `temperature`, are members of the request. It blocks.
        """
        offers = {offer.definition["name"]: offer for offer in map(offer_of, tools)}
        is_model = hasattr(schema, "model_validate_json")
        ask = {
            "prompt": prompt,
            "system": system,
            "schema": schema.model_json_schema() if is_model else schema,
            "tools": [offer.definition for offer in offers.values()],
            "repairs": repairs,
            "model": model,
            "settings": settings,
        }
        number = next(_numbers) % 2**32
        turn = call(self._flow, "ask", id=number, ask=ask)
        while True:
            try:
                if "answer" in turn:
                    answer = turn["answer"]
                    return schema.model_validate_json(json.dumps(answer)) if is_model else answer
                offer = offers[turn["call"]["name"]]
                args, kwargs = offer.check(**turn["call"]["arguments"])
            except ValueError as error:
                turn = call(self._flow, "object", id=number, problem=problem_of(error))
                continue
            result = offer.function(*args, **kwargs)
            result = wait_for(result) if inspect.iscoroutine(result) else result
            turn = call(self._flow, "hear", id=number, result=result)

    def choose(
        self,
        prompt: str,
        *,
        system: str | None = None,
        repairs: int | None = None,
        model: Model | None = None,
        **settings: object,
    ) -> str:
        """The one of this state's transitions that the model chooses. Return it from the state."""
        options = {"system": system, "repairs": repairs, "model": model, "settings": settings}
        return str(call(self._flow, "choose", prompt=prompt, **options))
