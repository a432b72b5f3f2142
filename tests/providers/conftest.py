"""Runs a program that uses a provider's real SDK, against the stand-in provider."""

import json
import os
import textwrap

import pytest

PRELUDE = """
import asyncio, json, sys
import wakeline

URL, WAY = sys.argv[1:]
QUESTION = [{"role": "user", "content": "Hello?"}]
recorded = wakeline.wrap if WAY == "wrap" else lambda client: client
if WAY == "instrument":
    wakeline.instrument()

def saw(value):
    print(json.dumps(value))
"""


@pytest.fixture(params=["wrap", "instrument"])
def agent(request, project, provider):
    """Runs a script as one run, and gives what it `saw` and that run's steps."""
    # The SDKs must find none of the developer's accounts, and look for no machine's.
    theirs = ("AWS_", "GOOGLE_", "GEMINI_", "CO_", "OLLAMA_", "GROQ_", "MISTRAL_", "OTEL_")
    env = {name: None for name in os.environ if name.startswith(theirs)} | {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_GCE_CHECK": "true",
        "DO_NOT_TRACK": "1",
    }

    def agent(script):
        body = textwrap.indent(textwrap.dedent(script), "    ")
        source = f"{PRELUDE}\nwith wakeline.run('agent'):{body}"
        process = project.python(source, provider.url, request.param, env=env)
        assert "wakeline" not in process.stderr
        [run] = project.runs()
        return [json.loads(line) for line in process.stdout.splitlines()], run.steps

    return agent


@pytest.fixture
def check_hellos():
    """Checks calls answered "Hello" for 12 and 5 tokens, plain and streamed in turn."""

    def check(seen, steps, count):
        assert seen == ["Hello", ["Hel", "lo"]] * (count // 2)
        assert [(step.kind, step.status) for step in steps] == [("llm", "ok")] * count
        assert [step.llm.stream for step in steps] == [False, True] * (count // 2)
        for call in (step.llm for step in steps):
            assert (call.text, call.usage["input_tokens"], call.usage["output_tokens"]) == (
                "Hello",
                12,
                5,
            )
            assert call.messages[-1]["parts"][0]["content"] == "Hello?"

    return check
