"""`wrap`: finds the HTTP client inside a model client, and has it recorded."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

if TYPE_CHECKING:
    from ._exchange import RunOptions

C = TypeVar("C")
T = TypeVar("T")
PerRequest: TypeAlias = T | Callable[[Any], T] | None

# Where each SDK keeps its HTTP clients.
_PATHS = (
    "_client",  # OpenAI, Anthropic, Groq, Ollama
    "_client_wrapper.httpx_client.httpx_client",  # Cohere
    "sdk_configuration.client",  # Mistral
    "sdk_configuration.async_client",
    "_api_client._httpx_client",  # google-genai
    "_api_client._async_httpx_client",
    "_endpoint",  # boto3
)
# google-genai makes a client for each event loop, when it first needs one.
_FACTORIES = (
    ("_api_client", "_get_aiohttp_session"),
    ("_api_client._async_httpx_client", "_client_for_running_loop"),
)


def wrap(
    client: C,
    *,
    name: PerRequest[str] = None,
    tags: PerRequest[Iterable[str]] = None,
    request_id: PerRequest[str] = None,
) -> C:
    """Record every call of a client, and return that client.

    It takes the clients of OpenAI, Anthropic, google-genai, boto3, Cohere, Ollama, Groq, Mistral,
    httpx and httpx2, and the sessions of requests and aiohttp.

    The options are for the run that a call gets when it is made outside any run. Each is a value,
    or a function of the HTTP request.
    """
    given = {"name": name, "tags": _listed(tags), "request_id": request_id}
    run_options = {key: value for key, value in given.items() if value is not None}
    candidates = [client, *(_find(client, path) for path in _PATHS)]
    captured = [inner for inner in candidates if _capture(inner, run_options)]
    if not captured:
        warnings.warn(
            f"wakeline cannot record this {type(client).__name__}: it has no known HTTP client "
            "inside. Wrap the client that it uses, or call wakeline.instrument().",
            RuntimeWarning,
            stacklevel=2,
        )
        return client
    for path, factory in _FACTORIES:
        _capture_later(_find(client, path), factory, run_options)
    return client


def _listed(tags: Any) -> object:
    """An iterator of tags would be recorded as a summary, like any other."""
    if callable(tags):
        return lambda request: _listed(tags(request))
    return list(tags) if isinstance(tags, Iterable) and not isinstance(tags, str) else tags


def _capture(client: object, run_options: RunOptions) -> bool:
    from . import _aiohttp, _botocore, _httpx, _requests

    libraries = (_httpx, _requests, _aiohttp, _botocore)
    return any(library.capture(client, run_options) for library in libraries)


def _find(client: object, path: str) -> Any:
    try:
        return operator.attrgetter(path)(client)
    except Exception:  # A client's `__getattr__` may raise what it likes.
        return None


def _capture_later(owner: Any, factory: str, run_options: RunOptions) -> None:
    """Capture each HTTP client that a method of `owner` returns."""
    import inspect

    if (make := getattr(owner, factory, None)) is None:
        return

    def captured(client: object) -> object:
        _capture(client, run_options)
        return client

    async def awaited() -> object:
        return captured(await make())

    setattr(
        owner, factory, awaited if inspect.iscoroutinefunction(make) else lambda: captured(make())
    )
