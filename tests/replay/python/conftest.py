"""Real clients that nobody wrapped, and a recording's path. A replay's warnings are errors."""

import inspect
import json
import ssl
import warnings

import anthropic
import openai
import pytest

import provider as replies
from wakeline.testing import ReplayWarning


@pytest.fixture(autouse=True)
def _isolated(store):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReplayWarning)
        yield


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recordings" / "trip.jsonl"


@pytest.fixture(scope="session")
def certificates():
    """Loading these for each client would take most of the suite's time."""
    return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


@pytest.fixture
def gpt(provider, certificates):
    http = openai.DefaultHttpxClient(verify=certificates)
    with openai.OpenAI(base_url=provider.url + "/v1", api_key="k-1", http_client=http) as client:
        yield client


@pytest.fixture
def ask(gpt):
    def ask(text="Hello?", **options):
        messages = [{"role": "user", "content": text}]
        reply = gpt.chat.completions.create(model=replies.GPT, messages=messages, **options)
        return reply.choices[0].message.content

    return ask


async def settled(result):
    return await result if inspect.isawaitable(result) else result


class Model:
    """One SDK, sync or async, plain or streamed. `say` gives the text, the calls and the finish."""

    def __init__(self, url, certificates, is_async, streams):
        http = (self.sdk.DefaultHttpxClient, self.sdk.DefaultAsyncHttpxClient)[is_async]
        options = {"api_key": "k-1", "max_retries": 0, "http_client": http(verify=certificates)}
        self.client = self.clients[is_async](base_url=url + self.path, **options)
        self.streams = streams

    def reply(self, *texts, tools=()):
        if self.streams:
            return self.streamed(*texts, tools=tools)
        return self.whole("".join(texts), tools=tools)

    async def say(self, text="Hello?"):
        self.text, self.calls, self.finish = "", [], None
        reply = await settled(self.create([{"role": "user", "content": text}]))
        if not self.streams:
            self.read(reply)
        elif hasattr(reply, "__aiter__"):
            async for event in reply:
                self.add(event)
        else:
            for event in reply:
                self.add(event)
        return self.text


SCHEMA = {"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]}


class Gpt(Model):
    sdk, clients, path = openai, (openai.OpenAI, openai.AsyncOpenAI), "/v1"
    whole, streamed = staticmethod(replies.chat), staticmethod(replies.chat_stream)

    def create(self, messages):
        tools = [{"type": "function", "function": {"name": "trains", "parameters": SCHEMA}}]
        return self.client.chat.completions.create(
            model=replies.GPT, messages=messages, tools=tools, stream=self.streams
        )

    def read(self, reply):
        self.take(reply.choices[0].message, reply.choices[0])

    def add(self, chunk):
        for choice in chunk.choices:
            self.take(choice.delta, choice)

    def take(self, part, choice):
        self.text += part.content or part.refusal or ""
        self.finish = choice.finish_reason or self.finish
        for call in part.tool_calls or ():
            if call.function.name:
                self.calls.append([call.function.name, ""])
            self.calls[-1][1] += call.function.arguments or ""


class Claude(Model):
    sdk, clients, path = anthropic, (anthropic.Anthropic, anthropic.AsyncAnthropic), ""
    whole, streamed = staticmethod(replies.message), staticmethod(replies.message_stream)

    def create(self, messages):
        tools = [{"name": "trains", "input_schema": SCHEMA}]
        return self.client.messages.create(
            model="claude-x", max_tokens=99, messages=messages, tools=tools, stream=self.streams
        )

    def read(self, reply):
        self.text = "".join(block.text for block in reply.content if block.type == "text")
        self.calls = [[b.name, json.dumps(b.input)] for b in reply.content if b.type == "tool_use"]
        self.finish = reply.stop_reason

    def add(self, event):
        if event.type == "content_block_start" and event.content_block.type == "tool_use":
            self.calls.append([event.content_block.name, ""])
        elif event.type == "content_block_delta" and event.delta.type == "text_delta":
            self.text += event.delta.text
        elif event.type == "content_block_delta":
            self.calls[-1][1] += event.delta.partial_json
        elif event.type == "message_delta":
            self.finish = event.delta.stop_reason


@pytest.fixture(
    params=[(sdk, a, s) for sdk in (Gpt, Claude) for a in (False, True) for s in (False, True)],
    ids=lambda p: f"{p[0].__name__}-{'async' if p[1] else 'sync'}-{'stream' if p[2] else 'plain'}",
)
async def model(request, provider, certificates):
    sdk, is_async, streams = request.param
    model = sdk(provider.url, certificates, is_async, streams)
    yield model
    await settled(model.client.close())
