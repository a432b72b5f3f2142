"""Bedrock's Converse through boto3, whose streams are binary frames."""

import gzip
import json
import struct
import zlib
from dataclasses import replace

from provider import JSON, Reply, json_reply

USAGE = {"inputTokens": 12, "outputTokens": 5, "totalTokens": 17}
CLIENT = """
    import boto3
    from botocore.config import Config

    client = recorded(boto3.client(
        "bedrock-runtime",
        endpoint_url=URL,
        region_name="us-east-1",
        aws_access_key_id="dummy",
        aws_secret_access_key="dummy",
        config=Config(retries={"total_max_attempts": 2, "mode": "standard"}),
    ))
    ask = {
        "modelId": "amazon.nova-lite-v1:0",
        "messages": [{"role": "user", "content": [{"text": "Hello?"}]}],
    }

    def texts(stream):
        return (e["contentBlockDelta"]["delta"]["text"] for e in stream if "contentBlockDelta" in e)
"""


def frame(name, payload, kind="event"):
    fields = {":message-type": kind, f":{kind}-type": name, ":content-type": "application/json"}
    headers = b"".join(
        bytes([len(key)]) + key.encode() + struct.pack(">BH", 7, len(value)) + value.encode()
        for key, value in fields.items()
    )
    body = json.dumps(payload).encode()
    prelude = struct.pack(">II", 16 + len(headers) + len(body), len(headers))
    message = prelude + struct.pack(">I", zlib.crc32(prelude)) + headers + body
    return message + struct.pack(">I", zlib.crc32(message))


PLAIN = json_reply(
    {
        "output": {"message": {"role": "assistant", "content": [{"text": "Hello"}]}},
        "stopReason": "end_turn",
        "usage": USAGE,
    }
)
STREAM = Reply(
    [
        frame("messageStart", {"role": "assistant"}),
        frame("contentBlockDelta", {"contentBlockIndex": 0, "delta": {"text": "Hel"}}),
        frame("contentBlockDelta", {"contentBlockIndex": 0, "delta": {"text": "lo"}}),
        frame("contentBlockStop", {"contentBlockIndex": 0}),
        frame("messageStop", {"stopReason": "end_turn"}),
        frame("metadata", {"usage": USAGE}),
    ],
    headers={"content-type": "application/vnd.amazon.eventstream"},
)


def test_converse_is_recorded(agent, provider, check_hellos):
    provider.reply(PLAIN, STREAM)
    script = """
    saw(client.converse(**ask)["output"]["message"]["content"][0]["text"])
    saw(list(texts(client.converse_stream(**ask)["stream"])))
    """
    seen, steps = agent(CLIENT + script)
    check_hellos(seen, steps, 2)
    assert {step.name for step in steps} == {"amazon.nova-lite-v1:0"}


def test_a_stream_that_does_not_finish_keeps_its_text(agent, provider):
    throttled = frame("throttlingException", {"message": "Slow down"}, "exception")
    provider.reply(
        STREAM.hold(after=2, gate=provider.gate()),
        STREAM.cut(after=2),
        replace(STREAM, body=[*STREAM.body[:2], throttled]),
    )
    script = """
    stream = client.converse_stream(**ask)["stream"]
    saw(next(texts(stream)))
    stream.close()
    for _ in range(2):
        try:
            list(texts(client.converse_stream(**ask)["stream"]))
        except Exception as error:
            saw(type(error).__name__)
    """
    seen, steps = agent(CLIENT + script)
    assert seen == ["Hel", "ProtocolError", "EventStreamError"]
    assert [step.status for step in steps] == ["cancelled", "error", "error"]
    assert [step.llm.text for step in steps] == ["Hel"] * 3
    assert steps[2].error["message"] == "Slow down"


def test_each_attempt_is_a_step_and_an_odd_reply_is_kept(agent, provider):
    provider.reply(
        json_reply({"message": "Try again"}, 503),
        Reply(b"<html>", headers=JSON),
        Reply(gzip.compress(PLAIN.body), headers=JSON | {"content-encoding": "gzip"}),
    )
    script = """
    saw(list(client.converse(**ask)))
    try:
        client.converse(**ask)
    except UnicodeDecodeError:
        saw("botocore does not decompress")
    """
    seen, (refused, malformed, compressed) = agent(CLIENT + script)
    assert seen == [["ResponseMetadata"], "botocore does not decompress"]
    assert (refused.status, refused.error["message"]) == ("error", "Try again")
    assert (malformed.output, compressed.llm.text) == ("<html>", "Hello")
