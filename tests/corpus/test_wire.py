"""Real exchanges give their expected values all the way from a client to the store's reader."""

import base64
import gzip
import json
import random

import httpx2
import pytest

import wakeline
from wakeline.testing import record, replay

COUNTS = ("input", "output", "cache_read", "cache_write", "reasoning")


def exchanges(corpus):
    for path in sorted(corpus.glob("wire/*.jsonl")):
        yield from map(json.loads, path.read_text("utf-8").split("\n")[:-1])


def at_random_bytes(body, chance):
    while body:
        size = chance.choice((1, 2, 7, 50, 1000))
        yield body[:size]
        body = body[size:]


def body_of(row):
    return (
        base64.b64decode(row.get("response_body_base64", ""))
        or row.get("response_body", "").encode()
    )


@pytest.fixture
def unmasked_credentials():
    """Some exchanges hold a password for a tool, or a token for a connector."""
    wakeline.configure(mask_except=["password", "authorization"])
    yield
    wakeline.configure(mask_except=[])


@pytest.mark.usefixtures("unmasked_credentials")
def test_every_exchange_gives_its_values_however_its_body_is_split(corpus, store):
    chance = random.Random(1)

    def answer(_):
        body = body_of(row)
        headers = {"content-type": row["content_type"]} if row["content_type"] else {}
        if chance.random() < 0.3:
            body, headers["content-encoding"] = gzip.compress(body), "gzip"
        return httpx2.Response(
            row["status"], headers=headers, content=at_random_bytes(body, chance)
        )

    client = wakeline.wrap(httpx2.Client(transport=httpx2.MockTransport(answer)))
    rows = list(exchanges(corpus))
    with wakeline.run("corpus"):
        for row in rows:
            client.request(row["method"], row["url"], json=row["request_body"])

    steps = [step for step in store.get().steps if step.source == "live"]
    assert len(steps) == len(rows) > 0
    for row, step in zip(rows, steps, strict=True):
        expected, llm = row["expect"], step.llm
        calls = [
            {key: call[key] for key in like}
            for call, like in zip(llm.tool_calls, expected["tool_calls"], strict=True)
        ]
        assert {
            # Where the response names no model, the step has the one that was asked for.
            "model": expected["model"] and llm.model,
            "text": llm.text,
            "tool_calls": calls,
            "finish_reason": llm.finish_reason,
            **{f"{name}_tokens": llm.usage[f"{name}_tokens"] for name in COUNTS},
            "error": step.status == "error",
        } == expected, row["id"]
        assert (step.input, llm.stream) == (row["request_body"], row["stream"]), row["id"]


@pytest.mark.filterwarnings("ignore:.*inferred tools")
def test_every_replayed_response_reads_as_the_original_did(corpus, store, tmp_path):
    def answer(_):
        headers = {"content-type": row["content_type"]} if row["content_type"] else {}
        return httpx2.Response(row["status"], headers=headers, content=iter([body_of(row)]))

    def read(response):
        try:
            return response.status_code, response.headers.get("content-type"), response.json()
        except ValueError:
            return response.status_code, response.headers.get("content-type"), response.content

    live = wakeline.wrap(httpx2.Client(transport=httpx2.MockTransport(answer)))
    dead = wakeline.wrap(httpx2.Client(transport=httpx2.MockTransport(None)))
    for row in exchanges(corpus):
        request = {"method": row["method"], "url": row["url"], "json": row["request_body"]}
        with record(tmp_path / "one.jsonl") as first:
            original = read(live.request(**request))
        with replay(tmp_path / "one.jsonl", strict=True) as second:
            replayed = read(dead.request(**request))
        before, after = first.steps[-1], second.steps[-1]
        assert (after.source, after.status) == ("replay", before.status), row["id"]
        if any(path.startswith("/output") for path in before.masked):
            # A secret in it comes back as a mask of the same length.
            assert len(str(replayed)) == len(str(original)), row["id"]
            assert after.llm.usage == before.llm.usage, row["id"]
        else:
            assert (replayed, after.output) == (original, before.output), row["id"]
