"""`wakeline serve` takes spans at /v1/traces."""

import gzip
import itertools
import json
from pathlib import Path

import pytest
from google.rpc.status_pb2 import Status
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import (
    ExportTraceServiceRequest,
    ExportTraceServiceResponse,
)

from interchange import samples
from interchange.samples import ANSWER, ARGUMENTS, MESSAGES, RESULT, SECRET, request, span
from provider import chat, chat_stream, failure

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
OPENTELEMETRY = ROOT / "node_modules/@opentelemetry"
PROTOBUF, JSON = ({"content-type": f"application/{it}"} for it in ("x-protobuf", "json"))
KEY = "a-key-for-the-server"
REPLIES = [
    chat(tools=[("timetable", ARGUMENTS)], usage=(100, 10)),
    chat_stream("Take ", "R63.", usage=(130, 5)),
]


def send(server, *spans):
    answer = server.post("/v1/traces", json=request(*spans))
    assert answer.status_code == 200, answer.text
    return answer.json()


@pytest.fixture
def instrumented(project, provider, serve):
    """An agent's environment, with the standard variables set for `serve`."""
    return {
        "OTEL_EXPORTER_OTLP_ENDPOINT": serve(env={"WAKELINE_API_KEY": KEY}).url,
        "OTEL_EXPORTER_OTLP_HEADERS": f"authorization=Bearer%20{KEY}",
        "OTEL_EXPORTER_OTLP_COMPRESSION": "gzip",
        "OPENAI_BASE_URL": f"{provider.url}/v1",
        "OPENAI_API_KEY": "none",
        "MESSAGES": json.dumps(MESSAGES),
    }


def check_conversation(run, name="support", tokens=(230, 15)):
    asks, tool, answers, *_ = run.steps
    assert [(step.kind, step.name, step.parent) for step in (asks, tool, answers)] == [
        ("llm", "gpt-4o", None),
        ("tool", "timetable", None),
        ("llm", "gpt-4o", None),
    ]
    assert [(it["name"], it["arguments"]) for it in asks.llm.tool_calls] == [
        ("timetable", ARGUMENTS)
    ]
    assert (answers.llm.text, answers.llm.provider) == (ANSWER, "openai")
    assert answers.llm.messages[3]["parts"][0]["response"] == RESULT
    assert (run.name, run.usage["input_tokens"], run.usage["output_tokens"]) == (name, *tokens)
    assert SECRET not in json.dumps(run.to_dict())


@pytest.mark.parametrize("instrumentation", ["openinference", "opentelemetry"])
def test_the_python_sdk_exports_an_instrumented_client(
    instrumentation, instrumented, project, provider
):
    provider.reply(*REPLIES, failure(400, "too long"))
    project.python(HERE / "instrumented.py", instrumentation, env=instrumented)
    [run] = project.runs()
    check_conversation(run)
    failed = run.steps[3]
    assert (failed.kind, failed.status, len(run.steps)) == ("llm", "error", 4)
    assert "too long" in failed.error["message"]


def test_the_node_sdk_exports_an_instrumented_client(instrumented, project, provider):
    provider.reply(*REPLIES)
    project.node(HERE / "instrumented.mjs", env=instrumented)
    [run] = project.runs()
    # This instrumentation reports no usage for a stream.
    check_conversation(run, tokens=(100, 10))


VERCEL = """
    import { openai } from "@ai-sdk/openai";
    import { context } from "@opentelemetry/api";
    import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
    import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-http";
    import { BasicTracerProvider, BatchSpanProcessor } from "@opentelemetry/sdk-trace-base";
    import * as ai from "ai";
    import { z } from "zod";

    const spanProcessors = [new BatchSpanProcessor(new OTLPTraceExporter())];
    const provider = new BasicTracerProvider({ spanProcessors });
    context.setGlobalContextManager(new AsyncLocalStorageContextManager());
    const [system, question, , result] = JSON.parse(process.env.MESSAGES);
    const inputSchema = z.object({ to: z.string() });
    const answer = await ai[process.argv[2]]({
      model: openai.chat("gpt-4o"),
      system: system.content,
      prompt: question.content,
      tools: { timetable: ai.tool({ inputSchema, execute: async () => result.content }) },
      stopWhen: ai.stepCountIs(5),
      experimental_telemetry: { isEnabled: true, tracer: provider.getTracer("agent") },
    });
    await answer.consumeStream?.();
    await provider.shutdown();
"""


@pytest.mark.parametrize(
    ("function", "reply"), [("generateText", chat), ("streamText", chat_stream)]
)
def test_the_vercel_ai_sdk_exports_its_own_spans(function, reply, instrumented, project, provider):
    frameworks = ROOT / "examples/frameworks/node/node_modules"
    assert frameworks.exists(), "the frameworks are missing: run `make test`, which installs them"
    (modules := project.path / "node_modules").mkdir()
    for folder in (*(frameworks / name for name in ("ai", "@ai-sdk", "zod")), OPENTELEMETRY):
        (modules / folder.name).symlink_to(folder, target_is_directory=True)
    provider.reply(
        reply(tools=[("timetable", ARGUMENTS)], usage=(100, 10)), reply(ANSWER, usage=(130, 5))
    )
    project.node(VERCEL, function, env=instrumented)
    [run] = project.runs()
    check_conversation(run, f"ai.{function}")
    assert (run.steps[1].input, run.steps[1].output, run.output) == (ARGUMENTS, RESULT, ANSWER)


def test_spans_may_come_late_twice_and_in_any_order(serve, project):
    server = serve()
    root, asks, tool, answers = samples.trace(samples.genai)
    inner = span(5, "fetch", parent=3, seconds=(3, 4))
    orders = list(itertools.permutations([root, tool, inner, answers]))
    for number, order in enumerate(orders, 1):
        for one in [*order, asks, order[0]]:
            assert send(server, {**one, "traceId": f"{number:032x}"}) == {}
    runs = project.runs()
    assert len(runs) == len(orders)
    for run in runs:
        assert (run.name, run.status, run.session, run.duration_ms) == ("support", "ok", "s1", 9000)
        assert [(step.name, step.parent) for step in run.steps] == [
            ("gpt-4o", None),
            ("timetable", None),
            ("fetch", 1),
            ("gpt-4o", None),
        ]
        assert run.usage["input_tokens"] == 230
    listed = server.get("/v1/runs", params={"session": "s1"}).json()["runs"]
    assert [run["step_count"] for run in listed] == [4] * len(orders)


def test_a_run_shows_before_its_root_arrives_and_takes_its_outcome(serve, project):
    server = serve()
    send(server, span(2, "plan"))
    assert [run["name"] for run in server.get("/v1/runs").json()["runs"]] == ["plan"]
    send(server, span(1, "support", status={"code": 2, "message": "no seats"}))
    [run] = project.runs(status="error", name="support")
    assert (run.id, run.error["message"], len(run.steps)) == (samples.TRACE, "no seats", 1)
    assert project.runs(status="ok") == []


def test_a_call_that_two_layers_report_is_counted_once(serve, project):
    server, told = serve(), samples.genai(*samples.TURNS[1])
    layers = [
        span(2, "framework", told, seconds=(1, 6)),
        span(3, "retry", parent=2, seconds=(2, 5)),
        span(4, "client", told, parent=3, seconds=(3, 4)),
    ]
    for number, order in enumerate(itertools.permutations(layers), 1):
        for one in [*order, span(1, "support")]:
            send(server, {**one, "traceId": f"{number:032x}"})
    for run in project.runs():
        assert sorted(step.kind for step in run.steps) == ["llm", "step", "step"]
        assert run.usage["input_tokens"] == 130


def test_bad_spans_are_a_partial_success_in_each_encoding(serve, project):
    server = serve()
    partial = send(server, span(1, "good"), span(2, "bad", trace="xyz"))["partialSuccess"]
    assert (partial["rejectedSpans"], "trace id" in partial["errorMessage"]) == ("1", True)

    body = ExportTraceServiceRequest()
    spans = body.resource_spans.add().scope_spans.add().spans
    good = spans.add(trace_id=b"\1" * 16, span_id=b"\2" * 8, name="typed")
    good.attributes.add(key="bytes").value.bytes_value = b"\0\xff"
    good.attributes.add(key="list").value.array_value.values.add(double_value=0.5)
    good.attributes.add(key="map").value.kvlist_value.values.add(key="on").value.bool_value = True
    spans.add(trace_id=b"\1" * 16, span_id=b"short")
    answer = server.post("/v1/traces", content=body.SerializeToString(), headers=PROTOBUF)
    assert answer.headers["content-type"] == PROTOBUF["content-type"]
    assert ExportTraceServiceResponse.FromString(answer.content).partial_success.rejected_spans == 1
    [run] = project.runs(name="typed")
    assert run.metadata == {"bytes": "AP8=", "list": [0.5], "map": {"on": True}}


def test_what_cannot_be_taken_is_refused_with_the_protocols_status(serve, project):
    server, gzipped = serve(), {"content-encoding": "gzip"}

    def refused(body, headers):
        answer = server.post("/v1/traces", content=body, headers=headers)
        if answer.headers["content-type"] == PROTOBUF["content-type"]:
            return f"{answer.status_code} {Status.FromString(answer.content).message}"
        return f"{answer.status_code} {answer.text}"

    def nested(tag, inner):
        size, length = len(inner), b""
        while size > 127:
            size, length = size >> 7, length + bytes([size & 127 | 128])
        return bytes([tag << 3 | 2]) + length + bytes([size]) + inner

    deep = b""
    for _ in range(2000):
        deep = nested(5, nested(1, deep))
    for tag in (2, 9, 2, 2, 1):
        deep = nested(tag, deep)
    bomb = gzip.compress(b" " * (1 << 20)) * 1024
    for body, headers, status, why in [
        (b"{}", {"content-type": "text/plain"}, 415, "application/x-protobuf"),
        (b"{}", JSON | {"content-encoding": "br"}, 415, "gzip"),
        (b"{", JSON, 400, "not valid JSON"),
        (b"[]", JSON, 400, "resourceSpans"),
        (b"[" * 100_000, JSON, 400, "nested more than 100"),
        (b"\xff\xff", PROTOBUF, 400, "not OTLP"),
        (deep, PROTOBUF, 400, "recursion"),
        (b"{}", JSON | gzipped, 400, "not valid gzip"),
        (bomb, JSON | gzipped, 413, "over 32 MiB"),
        (b"\n\0" * 600_000, PROTOBUF, 413, "over 500000 messages"),
    ]:
        told = refused(body, headers)
        assert (told[:3], why in told) == (str(status), True), told
    assert send(server) == {}
    assert not project.store_dir.exists()


def test_spans_are_guarded_like_runs(serve, project):
    body = request(span(1, "support"))
    foreign = {"origin": "https://example.com"}
    assert serve().post("/v1/traces", json=body, headers=foreign).status_code == 403
    assert serve("--api-key", KEY).post("/v1/traces", json=body).status_code == 401
    (project.path / "recordings").mkdir()
    assert "folder of recordings" in serve("recordings").post("/v1/traces", json=body).text
    assert not project.store_dir.exists()
