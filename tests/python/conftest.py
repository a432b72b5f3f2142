"""Real clients that talk to the stand-in provider, behind one face for sync and async."""

import inspect
import operator

import anthropic
import httpx
import httpx2
import openai
import pytest

import provider as replies
import wakeline

QUESTION = [{"role": "user", "content": "Hello?"}]


async def settled(result):
    return await result if inspect.isawaitable(result) else result


async def advance(iterator):
    """The next item of either kind of iterator, or None at its end."""
    return await anext(iterator, None) if hasattr(iterator, "__anext__") else next(iterator, None)


class Api:
    """One provider API, through its own SDK."""

    def __init__(self, url, is_async):
        self.client = wakeline.wrap(self.clients[is_async](base_url=url + self.path, api_key="k-1"))

    async def create(self, **options):
        create = operator.attrgetter(self.resource)(self.client).create
        return await settled(create(model=self.model, **self.request, **options))

    async def next_text(self, stream):
        while (event := await advance(stream)) is not None:
            if text := self.delta(event):
                return text
        return None

    async def read(self, stream):
        texts = []
        while text := await self.next_text(stream):
            texts.append(text)
        return texts

    async def close(self, closable):
        await settled(closable.close())


class OpenAiApi(Api):
    sdk, clients, path = openai, (openai.OpenAI, openai.AsyncOpenAI), "/v1"
    model = replies.GPT


class Chat(OpenAiApi):
    resource, request = "chat.completions", {"messages": QUESTION}
    reply, stream = staticmethod(replies.chat), staticmethod(replies.chat_stream)
    first_text = 2
    error_event = replies.event({"error": {"type": "server_error", "message": "Overloaded"}})

    def delta(self, event):
        return event.choices and event.choices[0].delta.content


class Responses(OpenAiApi):
    resource, request = "responses", {"input": QUESTION}
    reply, stream = staticmethod(replies.response), staticmethod(replies.response_stream)
    first_text = 4
    error_event = replies.event(
        {"type": "error", "error": {"type": "server_error", "message": "Overloaded"}}, "error"
    )

    def delta(self, event):
        return event.type == "response.output_text.delta" and event.delta


class Messages(Api):
    sdk, clients, path = anthropic, (anthropic.Anthropic, anthropic.AsyncAnthropic), ""
    model = replies.CLAUDE
    resource, request = "messages", {"messages": QUESTION, "max_tokens": 100}
    reply, stream = staticmethod(replies.message), staticmethod(replies.message_stream)
    first_text = 3
    error_event = replies.event(
        {"type": "error", "error": {"type": "overloaded_error", "message": "Overloaded"}}, "error"
    )

    def delta(self, event):
        return event.type == "content_block_delta" and getattr(event.delta, "text", None)


@pytest.fixture(params=[False, True], ids=["sync", "async"])
def is_async(request):
    return request.param


@pytest.fixture(params=[Chat, Responses, Messages])
async def api(request, is_async, provider, store):
    """`first_text` is how many parts of its `stream` it takes to carry the first text."""
    api = request.param(provider.url, is_async)
    yield api
    await api.close(api.client)


class Http:
    """Makes wrapped clients of httpx or httpx2."""

    def __init__(self, package, is_async):
        self.package, self.is_async, self.clients = package, is_async, []
        self.transport = package.AsyncHTTPTransport if is_async else package.HTTPTransport

    def client(self, **options):
        kind = self.package.AsyncClient if self.is_async else self.package.Client
        self.clients.append(client := kind(**options))
        return wakeline.wrap(client)

    async def send(self, client, method, url, **options):
        return await settled(client.request(method, url, **options))


@pytest.fixture(params=[httpx, httpx2], ids=["httpx", "httpx2"])
async def http(request, is_async, store):
    http = Http(request.param, is_async)
    yield http
    for client in http.clients:
        await client.aclose() if is_async else client.close()


@pytest.fixture
def gpt(provider, store):
    with openai.OpenAI(base_url=provider.url + "/v1", api_key="k-1") as client:
        yield wakeline.wrap(client)


@pytest.fixture
async def async_gpt(provider, store):
    async with openai.AsyncOpenAI(base_url=provider.url + "/v1", api_key="k-1") as client:
        yield wakeline.wrap(client)


@pytest.fixture
def claude(provider, store):
    with anthropic.Anthropic(base_url=provider.url, api_key="k-1") as client:
        yield wakeline.wrap(client)


@pytest.fixture
async def async_claude(provider, store):
    async with anthropic.AsyncAnthropic(base_url=provider.url, api_key="k-1") as client:
        yield wakeline.wrap(client)


@pytest.fixture
def parents(store):
    """Gives each step's name and its parent's, which is None directly under the run."""

    def parents(run="latest"):
        steps = store.get(run).steps
        return {s.name: None if s.parent is None else steps[s.parent].name for s in steps}

    return parents
