"""Runs go out as OTLP, read here by the official protobuf classes and by a real collector."""

import base64
import gzip
import json
import socket
import time
from pathlib import Path

import pytest
from google.protobuf import json_format
from google.rpc.status_pb2 import Status
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import (
    ExportTraceServiceRequest,
    ExportTraceServiceResponse,
)

from interchange.samples import ANSWER, ARGUMENTS, FILES, QUESTION, RESULT, SECRET
from provider import GPT, PATIENCE, Provider, Reply, chat, chat_stream

HERE = Path(__file__).parent
PROTOBUF = {"content-type": "application/x-protobuf"}
NAMES = ["chat gpt-4o", "chat gpt-4o", "execute_tool book", "execute_tool timetable"]
NAMES += ["invoke_agent support", "plan"]
ONE_EVENT = """
    import json, wakeline
    wakeline.event("hello")
    wakeline.flush(30)
    print(json.dumps(wakeline.stats()["exporters"]))
"""


def decode(body, is_json):
    if not is_json:
        return ExportTraceServiceRequest.FromString(body)

    def with_base64_ids(members):
        """The one way in which OTLP's JSON departs from protobuf's own."""
        for key in {"traceId", "spanId", "parentSpanId"} & members.keys():
            members[key] = base64.b64encode(bytes.fromhex(members[key])).decode()
        return members

    parsed = json.loads(body, object_hook=with_base64_ids)
    return json_format.ParseDict(parsed, ExportTraceServiceRequest())


def spans_of(*requests):
    resources = [resource for request in requests for resource in request.resource_spans]
    spans = [span for it in resources for scope in it.scope_spans for span in scope.spans]
    return sorted(spans, key=lambda span: (span.name, span.start_time_unix_nano))


def attributes(owner):
    def plain(value):
        value = getattr(value, value.WhichOneof("value"))
        return [plain(item) for item in value.values] if hasattr(value, "values") else value

    return {pair.key: plain(pair.value) for pair in owner.attributes}


class Collector(Provider):
    def received(self):
        for request in self.requests:
            is_gzip = request.headers["content-encoding"] == "gzip"
            body = gzip.decompress(request.body) if is_gzip else request.body
            yield decode(body, request.headers["content-type"] == "application/json")

    def spans(self):
        return spans_of(*self.received())


@pytest.fixture
def collector(project):
    with Collector(lambda _: Reply(headers=PROTOBUF)) as collector:
        project.env |= {"WAKELINE_EXPORT": "otlp", "OTEL_EXPORTER_OTLP_ENDPOINT": collector.url}
        yield collector


@pytest.fixture
def agent(project, provider):
    """Runs the agent of a language, and returns what it prints."""
    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}

    def run(language, *arguments, **variables):
        provider.reply(chat(tools=[("timetable", ARGUMENTS)]), chat_stream("Take ", "R63."))
        start, name = (project.python, "py") if language == "python" else (project.node, "mjs")
        done = start(HERE / f"recorded.{name}", QUESTION, *arguments, env=variables)
        assert done.stderr == ""
        return done.stdout

    return run


@pytest.mark.parametrize(("language", "protocol"), [("python", "protobuf"), ("node", "json")])
def test_spans_follow_the_conventions_without_content(
    language, protocol, agent, collector, project
):
    agent(
        language,
        OTEL_EXPORTER_OTLP_PROTOCOL=f"http/{protocol}",
        OTEL_EXPORTER_OTLP_COMPRESSION="gzip",
        OTEL_EXPORTER_OTLP_HEADERS="x-team=rail%20ways",
        OTEL_SERVICE_NAME="trains",
        OTEL_RESOURCE_ATTRIBUTES="deployment.environment.name=test",
    )
    sent = collector.requests[0]
    assert (sent.path, sent.headers["x-team"]) == ("/v1/traces", "rail ways")
    assert (sent.headers["content-encoding"], protocol in sent.headers["content-type"]) == (
        "gzip",
        True,
    )
    assert attributes(next(collector.received()).resource_spans[0].resource) == {
        "service.name": "trains",
        "deployment.environment.name": "test",
    }
    spans, run = collector.spans(), project.latest()
    asks, answers, book, timetable, root, plan = spans
    assert [span.name for span in spans] == NAMES
    assert {span.trace_id.hex() for span in spans} == {run.id}
    assert (root.parent_span_id, timetable.parent_span_id) == (b"", plan.span_id)
    assert {span.parent_span_id for span in (asks, answers, book, plan)} == {root.span_id}
    assert (asks.kind, root.kind) == (asks.SPAN_KIND_CLIENT, root.SPAN_KIND_INTERNAL)
    took = (asks.end_time_unix_nano - asks.start_time_unix_nano) / 1e6
    assert took == pytest.approx(run.steps[0].duration_ms)
    assert (
        attributes(asks).items()
        >= {
            "gen_ai.operation.name": "chat",
            "gen_ai.provider.name": "openai",
            "gen_ai.request.model": "gpt-4o",
            "gen_ai.request.temperature": 0.5,
            "gen_ai.response.model": GPT,
            "gen_ai.response.finish_reasons": ["tool_calls"],
            "gen_ai.usage.input_tokens": 12,
            "gen_ai.usage.output_tokens": 5,
            "gen_ai.conversation.id": "s1",
            "server.address": "127.0.0.1",
        }.items()
    )
    assert attributes(timetable)["gen_ai.tool.name"] == "timetable"
    assert (book.status.code, book.status.message) == (book.status.STATUS_CODE_ERROR, "sold out")
    assert attributes(book)["error.type"].endswith("Error")
    assert not any(word in str(spans) for word in ("Troms", "R63", "gold"))

    # The command gives the same spans as the exporter did.
    assert spans_of(decode(project.cli("export", "--format=otlp").stdout, True)) == spans


def test_content_is_sent_when_asked_for_and_is_masked(agent, collector, project):
    agent("python", WAKELINE_OTLP_CONTENT="1")
    _, answers, _, timetable, *_ = map(attributes, collector.spans())
    [question] = json.loads(answers["gen_ai.input.messages"])
    assert question["parts"][0]["content"].startswith("Which train to Tromsø 🚆?")
    assert json.loads(answers["gen_ai.output.messages"]) == [
        {
            "role": "assistant",
            "parts": [{"type": "text", "content": ANSWER}],
            "finish_reason": "stop",
        }
    ]
    assert json.loads(timetable["gen_ai.tool.call.arguments"]) == ARGUMENTS
    assert timetable["gen_ai.tool.call.result"] == RESULT
    assert SECRET[-20:] not in str(collector.spans())
    exported = project.cli("export", "--format=otlp", "--content").stdout
    assert spans_of(decode(exported, True)) == collector.spans()


@pytest.mark.parametrize("language", ["python", "node"])
def test_a_run_joins_the_applications_trace(language, agent, collector):
    trace, parent = agent(language, "in a span").split()
    spans = collector.spans()
    assert [span.trace_id.hex() for span in spans] == [trace] * len(NAMES)
    assert spans[NAMES.index("invoke_agent support")].parent_span_id.hex() == parent


def test_the_standard_variables_alone_send_nothing(collector, project):
    done = project.python(ONE_EVENT, env={"WAKELINE_EXPORT": None, "OTEL_TRACES_EXPORTER": "otlp"})
    assert (json.loads(done.stdout), collector.requests) == ([], [])


def test_the_variables_for_traces_win_over_the_general_ones(collector, project):
    variables = {
        "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": f"{collector.url}/own",
        "OTEL_EXPORTER_OTLP_PROTOCOL": "grpc",
        "OTEL_EXPORTER_OTLP_TRACES_PROTOCOL": "http/json",
    }
    project.python(ONE_EVENT, env=variables)
    assert {(it.path, it.headers["content-type"]) for it in collector.requests} == {
        ("/own", "application/json")
    }
    done = project.python(ONE_EVENT, env={"OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"})
    assert "Use http/protobuf or http/json" in done.stderr
    assert len(project.runs()) == 2


def tally(project):
    done = project.python(ONE_EVENT)
    [counts] = json.loads(done.stdout)
    return counts["sent"], counts["dropped"], done.stderr


def test_a_passing_refusal_is_tried_again_no_sooner_than_asked(collector, project):
    replies, times = [Reply(status=429, headers={"retry-after": "1"}), Reply(status=503)], []
    collector.handler = lambda _: times.append(time.monotonic()) or (replies or [Reply()]).pop(0)
    assert tally(project) == (2, 0, "")
    assert [request.body for request in collector.requests] == [collector.requests[0].body] * 3
    assert times[1] - times[0] >= 1


@pytest.mark.parametrize("status", [400, 500])
def test_any_other_refusal_is_final_and_is_told(status, collector, project):
    collector.reply(
        Reply(Status(message="no such\x1b tenant").SerializeToString(), status, PROTOBUF)
    )
    sent, dropped, warning = tally(project)
    assert (sent, dropped, len(collector.requests)) == (0, 2, 1)
    assert f"HTTP {status} no such  tenant" in warning


def test_a_partial_success_is_counted_and_not_sent_again(collector, project):
    partial = {"rejected_spans": 1, "error_message": "too old"}
    body = ExportTraceServiceResponse(partial_success=partial).SerializeToString()
    collector.reply(Reply(body, headers=PROTOBUF))
    sent, dropped, warning = tally(project)
    assert (sent, dropped, len(collector.requests), "too old" in warning) == (1, 1, 1, True)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_real_collector_accepts_each_encoding(agent, collector, project):
    rotel = Path(pytest.importorskip("rotel").__file__).with_name("rotel-agent")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    options = {
        "otlp-http-endpoint": f"127.0.0.1:{address[1]}",
        "otlp-grpc-endpoint": "127.0.0.1:0",
        "otlp-exporter-endpoint": collector.url,
        "otlp-exporter-protocol": "http",
        "batch-timeout": "50ms",
    }
    project.start([rotel, "start", *(f"--{name}={value}" for name, value in options.items())])

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(address) == 0

    until(is_listening)
    project.env["OTEL_EXPORTER_OTLP_ENDPOINT"] = f"http://127.0.0.1:{address[1]}"
    project.env["WAKELINE_OTLP_CONTENT"] = "1"
    agent("python", OTEL_EXPORTER_OTLP_COMPRESSION="gzip")
    agent("node", OTEL_EXPORTER_OTLP_PROTOCOL="http/json")
    until(lambda: len(collector.spans()) == 2 * len(NAMES))
    written = project.cli("export", "--all", "--format=otlp").stdout.splitlines()
    assert collector.spans() == spans_of(*(decode(line, True) for line in written))


def test_one_wakeline_exports_into_another(agent, serve, project):
    other = project.path / "other"
    project.env |= {"WAKELINE_EXPORT": "otlp", "WAKELINE_OTLP_CONTENT": "1"}
    agent("python", OTEL_EXPORTER_OTLP_ENDPOINT=serve(env={"WAKELINE_DIR": other}).url)

    def outline(run):
        steps = [
            (it.kind, it.name, it.parent, it.status, it.llm.messages if it.llm else it.output)
            for it in run.steps
        ]
        return run.id, run.name, run.session, run.usage, run.cost_usd, steps

    original = project.latest()
    project.store_dir = other
    assert outline(project.latest()) == outline(original)


def test_spans_that_come_back_to_their_own_store_add_nothing(agent, serve, bring, project):
    agent("python", WAKELINE_EXPORT="otlp", OTEL_EXPORTER_OTLP_ENDPOINT=serve().url)
    bring(("chat.jsonl", FILES["openai.jsonl"][1]), ("trace.json", FILES["genai.json"][1]))
    before = [run.to_dict() for run in project.runs()]
    assert [len(run["steps"]) for run in before] == [3, 5, 3]
    [report] = bring(("all.json", project.cli("export", "--all", "--format=otlp").stdout))
    assert (report["runs"], report["unchanged"]) == (0, 3)
    assert [run.to_dict() for run in project.runs()] == before
