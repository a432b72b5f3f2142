"""Tools whose arguments are validated before they run."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple, TypeVar, cast, overload

from .. import _native, _steps
from .._decorate import parameters_of
from .._edits import Arguments, by_name
from .._errors import UsageError

F = TypeVar("F", bound=Callable[..., Any])


class Offer(NamedTuple):
    """A tool as a model gets it."""

    definition: dict[str, object]
    check: Callable[..., Arguments]
    """Gives the arguments in their declared types, or raises a ValueError."""
    function: Callable[..., Any]


@overload
def tool(function: F, /) -> F: ...
@overload
def tool(*, schema: Mapping[str, object]) -> Callable[[F], F]: ...
def tool(function: Any = None, *, schema: Mapping[str, object] | None = None) -> Any:
    """Like `wakeline.tool`, but checks the arguments: by pydantic, or against a JSON Schema."""
    if function is None:
        return lambda function: _validated(function, schema)
    return _validated(function, schema)


def offer_of(function: Callable[..., Any]) -> Offer:
    if not hasattr(function, "__offer__"):
        raise UsageError(f"{function!r} must be decorated with `wakeline.flow.tool`")
    return cast("Offer", function.__offer__)


def _validated(function: Callable[..., Any], schema: Mapping[str, object] | None) -> Any:
    positional, rest, _ = parameters_of(function)

    @functools.wraps(function)
    def check(*args: Any, **kwargs: Any) -> Arguments:
        named = by_name((args, kwargs), positional, rest)
        if schema is not None and (problem := _native.misfit(schema, named)):
            raise ValueError(problem)
        return args, kwargs

    parameters, checked = schema, check
    if schema is None:
        try:
            pydantic = import_module("pydantic")
        except ImportError:
            raise UsageError(f"{function.__name__} needs pydantic, or a `schema`") from None
        parameters = pydantic.TypeAdapter(check).json_schema()
        checked = pydantic.validate_call(check)
    name, recorded = function.__name__, _steps.tool(function)

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        try:
            args, kwargs = checked(*args, **kwargs)
        except ValueError as error:
            raise UsageError(f"invalid arguments for {name}: {problem_of(error)}") from None
        return recorded(*args, **kwargs)

    definition = {"name": name, "description": inspect.getdoc(function), "schema": parameters}
    vars(wrapper).update(__offer__=Offer(dict(definition), checked, recorded), __wakeline__=True)
    return wrapper


def problem_of(error: ValueError) -> str:
    """Without pydantic's links, whose version would end up in a prompt."""
    if not callable(errors := getattr(error, "errors", None)):
        return str(error)
    return "; ".join(f"{'.'.join(map(str, it['loc']))}: {it['msg']}" for it in errors())
