"""Mocks, replays and faults reach each provider's SDK, plain and streamed, with nothing wrapped."""

import json
import os
import textwrap

import pytest

from provider import json_reply

PRELUDE = """
import asyncio, json, sys
from wakeline.testing import fault, mock, record, replay

URL = sys.argv[1]
QUESTION = [{"role": "user", "content": "Hello?"}]
"""
CHECKS = """
def said():
    return [whole(), "".join(text or "" for text in streamed())]

with mock(llm=["Hello there", "Hello again"]), record("trip.jsonl") as run:
    assert said() == ["Hello there", "Hello again"]
assert [step.llm.stream for step in run.steps] == [False, True]
with replay("trip.jsonl"):
    assert said() == ["Hello there", "Hello again"]
for kind in ("rate_limit", "timeout"):
    with fault("llm", kind):
        try:
            whole()
        except Exception as error:
            print(type(error).__name__)
"""
BOTO3 = """
    import boto3
    from botocore.config import Config
    client = boto3.client(
        "bedrock-runtime", "us-east-1", endpoint_url=URL, aws_access_key_id="dummy",
        aws_secret_access_key="dummy", config=Config(retries={"total_max_attempts": 1}),
    )
    ask = {"modelId": "amazon.nova-lite-v1:0"}
    ask["messages"] = [{"role": "user", "content": [{"text": "Hello?"}]}]
    whole = lambda: client.converse(**ask)["output"]["message"]["content"][0]["text"]
    streamed = lambda: (
        event.get("contentBlockDelta", {}).get("delta", {}).get("text")
        for event in client.converse_stream(**ask)["stream"]
    )
"""
GEMINI = """
    from google import genai
    connect = lambda: genai.Client(api_key="k-1", http_options={"base_url": URL})
    ask = {"model": "gemini-2.5-flash", "contents": "Hello?"}
"""
SDKS = {
    "boto3": (BOTO3, "ThrottlingException ReadTimeoutError"),
    "cohere": (
        """
    import cohere
    client = cohere.ClientV2("k-1", base_url=URL)
    ask = {"model": "command-a", "messages": QUESTION, "request_options": {"max_retries": 0}}
    whole = lambda: client.chat(**ask).message.content[0].text
    streamed = lambda: (
        e.delta.message.content.text for e in client.chat_stream(**ask) if e.type == "content-delta"
    )
    """,
        "TooManyRequestsError ReadTimeout",
    ),
    "gemini": (
        GEMINI
        + """
    client = connect()
    whole = lambda: client.models.generate_content(**ask).text
    streamed = lambda: (chunk.text for chunk in client.models.generate_content_stream(**ask))
    """,
        "ClientError ReadTimeout",
    ),
    "gemini-aiohttp": (
        GEMINI
        + """
    async def call(streams):
        async with (owner := connect()).aio as client:
            if not streams:
                return (await client.models.generate_content(**ask)).text
            return [it.text async for it in await client.models.generate_content_stream(**ask)]
    whole, streamed = lambda: asyncio.run(call(False)), lambda: asyncio.run(call(True))
    """,
        "ClientError SocketTimeoutError",
    ),
    "groq": (
        """
    import groq
    create = groq.Groq(base_url=URL, api_key="k-1", max_retries=0).chat.completions.create
    ask = {"model": "small", "messages": QUESTION}
    whole = lambda: create(**ask).choices[0].message.content
    streamed = lambda: (c.choices[0].delta.content for c in create(**ask, stream=True) if c.choices)
    """,
        "RateLimitError APITimeoutError",
    ),
    "mistral": (
        """
    from mistralai.client import Mistral
    client, ask = Mistral(server_url=URL, api_key="k-1"), {"model": "small", "messages": QUESTION}
    whole = lambda: client.chat.complete(**ask).choices[0].message.content
    streamed = lambda: (c.delta.content for e in client.chat.stream(**ask) for c in e.data.choices)
    """,
        "SDKError ReadTimeout",
    ),
    "ollama": (
        """
    import ollama
    client, ask = ollama.Client(URL), {"model": "llama3.2", "messages": QUESTION}
    whole = lambda: client.chat(**ask).message.content
    streamed = lambda: (part.message.content for part in client.chat(**ask, stream=True))
    """,
        "ResponseError ReadTimeout",
    ),
    "responses": (
        """
    import openai
    client = openai.OpenAI(base_url=URL + "/v1", api_key="k-1", max_retries=0)
    whole = lambda: client.responses.create(model="gpt-4o", input="Hello?").output_text
    def streamed():
        with client.responses.stream(model="gpt-4o", input="Hello?") as events:
            return [e.delta for e in events if e.type == "response.output_text.delta"]
    """,
        "RateLimitError APITimeoutError",
    ),
}


@pytest.fixture
def program(project, provider):
    # The SDKs must find none of the developer's accounts, and look for no machine's.
    theirs = ("AWS_", "GOOGLE_", "GEMINI_", "CO_", "OLLAMA_", "GROQ_", "MISTRAL_", "OTEL_")
    env = {name: None for name in os.environ if name.startswith(theirs)} | {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_GCE_CHECK": "true",
        "DO_NOT_TRACK": "1",
        "PYTHONDONTWRITEBYTECODE": None,
    }
    return lambda *parts: project.python(
        "".join(map(textwrap.dedent, [PRELUDE, *parts])), provider.url, env=env
    )


@pytest.mark.parametrize("sdk", SDKS)
def test_the_sdk_reads_its_answers_and_raises_its_errors(program, provider, sdk):
    client, errors = SDKS[sdk]
    done = program(client, CHECKS)
    assert (done.stdout.split(), done.stderr) == (errors.split(), "")
    assert not provider.requests


def test_bedrock_needs_an_account_only_to_go_live(program, provider):
    anonymous = BOTO3.replace('aws_access_key_id="dummy",', "").replace(
        'aws_secret_access_key="dummy",', ""
    )
    script = """
        print(mock(llm="Hello")(whole)())
        try:
            record("trip.jsonl")(whole)()
        except Exception as error:
            print(type(error).__name__)
    """
    assert program(anonymous, script).stdout.split() == ["Hello", "NoCredentialsError"]
    assert not provider.requests


def test_an_edited_request_to_bedrock_is_signed_again(program, provider):
    message = {"role": "assistant", "content": [{"text": "It leaves at 08:25 from track 3."}]}
    provider.handler = lambda _: json_reply(
        {"output": {"message": message}, "stopReason": "end_turn"}
    )
    script = """
        record("trip.jsonl")(whole)()
        change = {"model": "other", "messages": {"0": {"content": [{"text": "Changed?"}]}}}
        with replay("trip.jsonl", live="llm", edit={"llm": change}), fault("llm", "truncate"):
            print(json.dumps(whole()))
    """
    truncated = json.loads(program(BOTO3, script).stdout)
    first, edited = provider.requests
    assert (edited.path, b"Changed?" in edited.body) == ("/model/other/converse", True)
    assert edited.headers["authorization"] != first.headers["authorization"]
    assert message["content"][0]["text"].removeprefix(truncated) not in (
        "",
        message["content"][0]["text"],
    )
