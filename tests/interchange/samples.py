"""One short conversation, as each tool that wakeline reads would have written it.

The model asks for a timetable, gets it, and answers. The question holds a key, to be masked.
"""

import base64
import gzip
import json
from pathlib import Path

import yaml

from provider import GPT, chat, chat_stream

NODE_COMMAND = Path(__file__).parents[2] / "bindings-node/dist/cli.js"
SECRET = "sk-proj-4f9aX27bQm81LzPe55TcVr03HnKd6WyU"
SYSTEM, QUESTION = "Be brief.", f"Which train to Tromsø 🚆? My key is {SECRET}"
ARGUMENTS, RESULT, ANSWER = {"to": "Tromsø"}, "R63 at 09:10", "Take R63."
USAGES = [(100, 10), (130, 5)]

TRACE, START = "5b8efff798038103d269b633813fc60c", 1_767_607_200
FUNCTION = {"name": "timetable", "arguments": json.dumps(ARGUMENTS)}
MESSAGES = [
    {"role": "system", "content": SYSTEM},
    {"role": "user", "content": QUESTION},
    {
        "role": "assistant",
        "content": None,
        "tool_calls": [{"id": "call_0", "type": "function", "function": FUNCTION}],
    },
    {"role": "tool", "tool_call_id": "call_0", "content": RESULT},
    {"role": "assistant", "content": ANSWER},
]
# What each call was sent, what it said, and its tokens.
TURNS = [(MESSAGES[:2], MESSAGES[2], USAGES[0]), (MESSAGES[:4], MESSAGES[4], USAGES[1])]


def lines(*records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def document(value):
    return json.dumps(value, ensure_ascii=False, indent=2) + "\n"


def iso(second):
    return f"2026-01-05T10:00:{second:02}Z"


def reply(said, usage):
    tools = [("timetable", ARGUMENTS)] if "tool_calls" in said else []
    return chat(said["content"], tools=tools, usage=usage).body.decode()


def flat(prefix, value):
    if not isinstance(value, dict | list):
        return {} if value is None else {prefix: value}
    members = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, member in members for k, v in flat(f"{prefix}.{key}", member).items()}


def span(number, name, attributes=(), *, parent=1, seconds=None, events=(), trace=TRACE, **more):
    """In OTLP's JSON. Span 1 has no parent and lasts longest."""

    def pairs(members):
        def typed(value):
            return {"intValue": str(value)} if isinstance(value, int) else {"stringValue": value}

        return [{"key": key, "value": typed(value)} for key, value in dict(members).items()]

    start, end = seconds or ((0, 9) if number == 1 else (number, number + 1))
    return {
        "traceId": trace,
        "spanId": f"{number:016x}",
        "parentSpanId": "" if number == 1 else f"{parent:016x}",
        "name": name,
        "startTimeUnixNano": str((START + start) * 10**9),
        "endTimeUnixNano": str((START + end) * 10**9),
        "attributes": pairs(attributes),
        "events": [{"name": name, "attributes": pairs(members)} for name, members in events],
        **more,
    }


def request(*spans):
    service = {"key": "service.name", "value": {"stringValue": "trains"}}
    resource = {"resource": {"attributes": [service]}, "scopeSpans": [{"spans": list(spans)}]}
    return {"resourceSpans": [resource]}


GENAI_TOOL = {
    "gen_ai.operation.name": "execute_tool",
    "gen_ai.tool.name": "timetable",
    "gen_ai.tool.call.arguments": FUNCTION["arguments"],
    "gen_ai.tool.call.result": RESULT,
}


def trace(call, tool=GENAI_TOOL):
    """`call` gives the attributes of a turn. Any under `events` are the span's events."""
    first, second = (call(*turn) for turn in TURNS)
    events = [attributes.pop("events", ()) for attributes in (first, second)]
    return [
        span(1, "support", {"session.id": "s1"}),
        span(2, "chat", first, events=events[0]),
        span(3, "a tool", tool),
        span(4, "chat", second, events=events[1]),
    ]


def genai(sent, said, usage):
    def normal(message):
        if message["role"] == "tool":
            part = {"type": "tool_call_response", "id": "call_0", "response": RESULT}
        elif "tool_calls" in message:
            part = {"type": "tool_call", "id": "call_0", **FUNCTION, "arguments": ARGUMENTS}
        else:
            part = {"type": "text", "content": message["content"]}
        return {"role": message["role"], "parts": [part]}

    return {
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": "openai",
        "gen_ai.request.model": "gpt-4o",
        "gen_ai.response.model": GPT,
        "gen_ai.system_instructions": json.dumps(normal(sent[0])["parts"]),
        "gen_ai.input.messages": json.dumps([normal(message) for message in sent[1:]]),
        "gen_ai.output.messages": json.dumps([normal(said)]),
        "gen_ai.usage.input_tokens": usage[0],
        "gen_ai.usage.output_tokens": usage[1],
    }


def earlier_spelling(usage):
    return {
        "gen_ai.system": "openai",
        "gen_ai.request.model": "gpt-4o",
        "gen_ai.usage.prompt_tokens": usage[0],
        "gen_ai.usage.completion_tokens": usage[1],
    }


def genai_events(sent, said, usage):
    events = [(f"gen_ai.{message['role']}.message", message) for message in sent]
    events.append(("gen_ai.choice", {"index": 0, "message": said}))
    told = [(name, {"gen_ai.event.content": json.dumps(body)}) for name, body in events]
    return {**earlier_spelling(usage), "events": told}


def openllmetry(sent, said, usage):
    def own(message):
        calls = [{"id": "call_0", **FUNCTION}] if "tool_calls" in message else None
        return {**message, "tool_calls": calls}

    return {
        "llm.request.type": "chat",
        **earlier_spelling(usage),
        **flat("gen_ai.prompt", [own(message) for message in sent]),
        **flat("gen_ai.completion", [own(said)]),
    }


def openinference(sent, said, usage):
    def own(message):
        calls = [{"tool_call": call} for call in message.get("tool_calls", ())]
        return {"message": {**message, "tool_calls": calls}}

    return {
        "openinference.span.kind": "LLM",
        "llm.model_name": "gpt-4o",
        "llm.token_count.prompt": usage[0],
        "llm.token_count.completion": usage[1],
        **flat("llm.input_messages", [own(message) for message in sent]),
        **flat("llm.output_messages", [own(said)]),
    }


OPENINFERENCE_TOOL = {
    "openinference.span.kind": "TOOL",
    "tool.name": "timetable",
    "input.value": FUNCTION["arguments"],
    "output.value": RESULT,
}


def jaeger():
    def own(span):
        tags = [(pair["key"], *pair["value"].values()) for pair in span["attributes"]]
        parent = {"refType": "CHILD_OF", "traceID": TRACE, "spanID": span["parentSpanId"]}
        start, end = (int(span[key]) // 1000 for key in ("startTimeUnixNano", "endTimeUnixNano"))
        return {
            "traceID": TRACE,
            "spanID": span["spanId"],
            "operationName": span["name"],
            "references": [parent] if span["parentSpanId"] else [],
            "startTime": start,
            "duration": end - start,
            "tags": [{"key": key, "value": value} for key, value in tags],
            "processID": "p1",
        }

    spans, processes = [own(span) for span in trace(genai)], {"p1": {"serviceName": "trains"}}
    return {"data": [{"traceID": TRACE, "spans": spans, "processes": processes}], "errors": None}


def langsmith():
    def run(number, name, kind, inputs, outputs):
        return {
            "id": f"5b8efff7-9803-8103-d269-b633813fc60{number}",
            "parent_run_id": "5b8efff7-9803-8103-d269-b633813fc601" if number > 1 else None,
            "name": name,
            "run_type": kind,
            "start_time": iso(number)[:-1],
            "end_time": iso(number + 1 if number > 1 else 9)[:-1],
            "inputs": inputs,
            "outputs": outputs,
        }

    first, second = (
        ({"model": "gpt-4o", "messages": sent}, json.loads(reply(said, usage)))
        for sent, said, usage in TURNS
    )
    return [
        run(4, "ChatOpenAI", "llm", *second),
        run(3, "timetable", "tool", ARGUMENTS, {"output": RESULT}),
        run(2, "ChatOpenAI", "llm", *first),
        run(1, "support", "chain", {"question": QUESTION}, {"output": ANSWER}),
    ]


def langsmith_batch():
    runs = langsmith()
    patches = [
        {"id": run["id"], **{k: run.pop(k) for k in ("end_time", "outputs")}} for run in runs
    ]
    return {"post": runs, "patch": patches}


def langfuse():
    def observation(number, kind, name, given, output, **more):
        times = {"startTime": iso(number), "endTime": iso(number + 1)}
        values = {"input": json.dumps(given), "output": json.dumps(output)}
        own = {"id": f"o{number}", "traceId": "t1", "type": kind, "name": name}
        return own | times | values | more

    def generation(number, sent, said, usage):
        details = {"input": usage[0], "output": usage[1], "total": sum(usage)}
        told = {"model": "gpt-4o", "usageDetails": details}
        return observation(number, "GENERATION", "chat", sent, said, **told)

    observations = [
        generation(2, *TURNS[0]),
        observation(3, "TOOL", "timetable", ARGUMENTS, RESULT),
        generation(4, *TURNS[1]),
    ]
    head = {"id": "t1", "name": "support", "timestamp": iso(1), "sessionId": "s1"}
    return {"trace": {**head, "observations": observations}, "observations": observations}


URL = "https://api.openai.com/v1/chat/completions"
# A gzipped reply, and then a streamed one.
EXCHANGES = [
    (
        {"model": "gpt-4o", "messages": TURNS[0][0]},
        {"content-type": "application/json", "content-encoding": "gzip"},
        gzip.compress(reply(*TURNS[0][1:]).encode(), mtime=0),
    ),
    (
        {"model": "gpt-4o", "messages": TURNS[1][0], "stream": True},
        {"content-type": "text/event-stream"},
        b"".join(chat_stream("Take ", "R63.", usage=USAGES[1]).body),
    ),
]


def cassette():
    def interaction(body, headers, answer):
        sent = {"method": "POST", "uri": URL, "body": json.dumps(body)}
        response = {
            "status": {"code": 200, "message": "OK"},
            "headers": {name.title(): [value] for name, value in headers.items()},
            "body": {"string": answer if "content-encoding" in headers else answer.decode()},
        }
        sent["headers"] = {"authorization": [f"Bearer {SECRET}"]}
        return {"request": sent, "response": response}

    return yaml.dump({"interactions": [interaction(*it) for it in EXCHANGES], "version": 1})


def har():
    def entry(number, body, headers, answer):
        content = {"encoding": "base64", "text": base64.b64encode(answer).decode()}
        listed = [{"name": name, "value": value} for name, value in headers.items()]
        sent = {"method": "POST", "url": URL, "postData": {"text": json.dumps(body)}}
        sent["headers"] = [{"name": "Authorization", "value": f"Bearer {SECRET}"}]
        response = {"status": 200, "headers": listed, "content": content}
        return {"startedDateTime": iso(number), "time": 800, "request": sent, "response": response}

    return {"log": {"version": "1.2", "entries": [entry(n, *it) for n, it in enumerate(EXCHANGES)]}}


ANTHROPIC = {
    "model": "claude-sonnet-4-5",
    "system": SYSTEM,
    "messages": [
        MESSAGES[1],
        {
            "role": "assistant",
            "content": [{"type": "tool_use", "id": "t1", "name": "timetable", "input": ARGUMENTS}],
        },
        {
            "role": "user",
            "content": [{"type": "tool_result", "tool_use_id": "t1", "content": RESULT}],
        },
        {"role": "assistant", "content": [{"type": "text", "text": ANSWER}]},
    ],
}

# Each file's format, and its text.
FILES = {
    "genai.json": ("otlp", document(request(*trace(genai)))),
    "genai-events.jsonl": ("otlp", lines(*map(request, reversed(trace(genai_events))))),
    "openllmetry.json": ("otlp", document([request(*trace(openllmetry))])),
    "openinference.json": ("otlp", lines(request(*trace(openinference, OPENINFERENCE_TOOL)))),
    "jaeger.json": ("jaeger", document(jaeger())),
    "langsmith.jsonl": ("langsmith", lines(*langsmith())),
    "langsmith-batch.json": ("langsmith", document(langsmith_batch())),
    "langfuse.json": ("langfuse", document(langfuse())),
    "cassette.yaml": ("vcrpy", cassette()),
    "browser.har": ("har", document(har())),
    "openai.jsonl": ("transcript", lines({"model": "gpt-4o", "messages": MESSAGES})),
    "anthropic.json": ("transcript", document(ANTHROPIC)),
    "messages.json": ("transcript", document(MESSAGES)),
}

# The ways in which a text may be saved.
SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: b"\xff\xfe" + text.encode("utf-16-le"),
    "utf-16-be": lambda text: b"\xfe\xff" + text.encode("utf-16-be"),
    "crlf and blank lines": lambda text: f"\n\n{spaced(text)}\n\n".replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode(), 1),
}


def spaced(text):
    """Inside YAML's strings a blank line has a meaning."""
    if text.startswith("interactions:"):
        return text.replace("\n- request:", "\n\n- request:")
    return text.replace("\n", "\n\n")
