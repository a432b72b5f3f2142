"""The shapes of what expectations take and give. The core checks them again as it runs."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from .._store import Status

Text = str | re.Pattern[str]
Predicate = Callable[[Any], object]
Preset = Literal["summary", "action_taken", "multi_step", "admits_failure", "in_scope"]


class Contract(TypedDict, total=False):
    """A reusable description of a good answer, which scores one from 0 to 1."""

    name: str
    preset: Preset
    fields: Sequence[str]
    keywords: Sequence[Text]
    keyword_share: float
    forbidden: Sequence[Text]
    validator: Predicate
    threshold: float


class ScorePart(TypedDict):
    name: str
    score: float
    reason: str


class Score(TypedDict):
    score: float
    threshold: float
    passed: bool
    parts: list[ScorePart]


class Model(TypedDict, total=False):
    """A model that wakeline itself calls."""

    model: str
    url: str
    key: str
    headers: Mapping[str, str]
    settings: Mapping[str, object]
    timeout: float


class Bounds(TypedDict, total=False):
    """A rubric in words, or a metric's name, and the scores from 1 to 5 that pass."""

    rubric: str
    at_least: float
    at_most: float


class Content(TypedDict, total=False):
    contains: Text | Sequence[Text]
    not_contains: Text | Sequence[Text]
    matches: Text
    ignore_case: bool
    equals: object
    fields: Sequence[str] | Mapping[str, object]
    schema: Mapping[str, object]
    contract: Contract | Preset
    satisfies: Predicate
    means: str
    scores: Bounds
    judge: str | Model


class Arguments(TypedDict, total=False):
    args: object
    exact_args: object


class Call(Arguments):
    tool: Text


class Count(TypedDict, total=False):
    times: int
    at_least: int
    at_most: int


class Calls(Arguments, Count):
    pass


class Traits(TypedDict, total=False):
    name: Text
    tag: Text
    provider: Text
    model: Text
    status: Status
    text: Text
    input: Content
    output: Content
    prompt: Content
    reply: Content


class Steps(Count, total=False):
    where: Traits
    nth: int
    all: Traits
    none: Traits
