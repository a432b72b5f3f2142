"""A scriptable stand-in for a model provider on loopback, and builders for its replies.

provider.reply(chat("Hello"), chat_stream("Hel", "lo").hold(after=2, gate=gate))
client = OpenAI(base_url=provider.url + "/v1", api_key="test")
"""

import collections
import json
import socket
import threading
from dataclasses import dataclass, field, replace
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PATIENCE = 30
"""Seconds after which a test gives up on something that should have happened."""

GPT = "gpt-4o-2024-08-06"
CLAUDE = "claude-sonnet-4-5-20250929"
JSON = {"content-type": "application/json"}
EVENTS = {"content-type": "text/event-stream"}


@dataclass
class Request:
    method: str
    path: str
    """As it was sent: a whole URL when the provider is used as a proxy."""
    headers: Message
    body: bytes
    disconnected: threading.Event
    """Set once the connection that carried this request has closed."""

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Reply:
    """`body` is bytes, or a list of parts: bytes go as one chunk each, an Event is waited for."""

    body: bytes | list = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    gate: threading.Event | None = None
    """Nothing is sent until this is set."""
    is_cut: bool = False
    """The connection closes after the last part, before the body's end."""

    def hold(self, after, gate):
        """This stream, waiting for `gate` once `after` parts are sent."""
        return replace(self, body=[*self.body[:after], gate, *self.body[after:]])

    def cut(self, after):
        """This stream, with the connection lost once `after` parts are sent."""
        return replace(self, body=self.body[:after], is_cut=True)


class Provider:
    """Answers with the queued replies in order, and then with `handler(request)`."""

    def __init__(self, handler=None, tls=None):
        self.handler = handler
        self.requests = []
        self._replies = collections.deque()
        self._gates = []
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.provider = self
        if tls is not None:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        self._thread = threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True)
        self._thread.start()

    def reply(self, *replies):
        self._replies.extend(replies)

    def gate(self):
        """An event for a reply to wait on, which closing the provider sets if the test has not."""
        self._gates.append(gate := threading.Event())
        return gate

    def close(self):
        for gate in self._gates:
            gate.set()
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _answer(self, request):
        self.requests.append(request)
        try:
            return self._replies.popleft()
        except IndexError:
            return self.handler(request) if self.handler else failure(400, "no reply is scripted")


class _Server(ThreadingHTTPServer):
    request_queue_size = 512


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        self.disconnected = threading.Event()
        try:
            super().handle()
        except OSError:
            pass  # Clients hang up on purpose.
        finally:
            self.disconnected.set()

    def respond(self):
        request = Request(self.command, self.path, self.headers, self.body(), self.disconnected)
        reply = self.server.provider._answer(request)
        if reply.gate is not None:
            reply.gate.wait(PATIENCE)
        self.send_response_only(reply.status)
        for name, value in reply.headers.items():
            self.send_header(name, value)
        if isinstance(reply.body, bytes):
            self.send_header("content-length", str(len(reply.body)))
            self.end_headers()
            self.wfile.write(reply.body)
        else:
            self.send_header("transfer-encoding", "chunked")
            self.end_headers()
            self.stream(reply)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = respond

    def body(self):
        if self.headers["transfer-encoding"] != "chunked":
            return self.rfile.read(int(self.headers["content-length"] or 0))
        chunks = []
        while size := int(self.rfile.readline() or b"0", 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def stream(self, reply):
        for part in reply.body:
            if isinstance(part, threading.Event):
                self.wait(part)
            elif part:
                self.wfile.write(b"%x\r\n%s\r\n" % (len(part), part))
        if reply.is_cut:
            self.close_connection = True
            self.connection.shutdown(socket.SHUT_RDWR)
        else:
            self.wfile.write(b"0\r\n\r\n")

    def wait(self, gate):
        # Going on after a timeout would let a client that buffers the stream pass its test.
        if not gate.wait(PATIENCE):
            raise TimeoutError

    def log_message(self, *_):
        pass


def json_reply(body, status=200, headers=None):
    return Reply(_dumps(body).encode(), status, {**JSON, **(headers or {})})


def failure(status, message, type="invalid_request_error", headers=None):
    """An error that both SDKs read, and retry without a pause if they retry it."""
    body = {"type": "error", "error": {"type": type, "message": message}}
    return json_reply(body, status, {"retry-after-ms": "1", **(headers or {})})


def event(data, name=None):
    """One server-sent event."""
    head = f"event: {name}\n" if name else ""
    return f"{head}data: {data if isinstance(data, str) else _dumps(data)}\n\n".encode()


# In each builder `tools` is a list of (name, arguments), and `usage` is (input, output), or the
# provider's own object, or None for a reply without any.


def chat(text=None, *, tools=(), usage=(12, 5), model=GPT):
    message = {"role": "assistant", "content": text}
    if tools:
        message["tool_calls"] = [_chat_call(n, *tool) for n, tool in enumerate(tools)]
    choice = {"index": 0, "message": message, "finish_reason": "tool_calls" if tools else "stop"}
    body = {**_chat_head("chat.completion", model), "choices": [choice]}
    return json_reply(body | _chat_usage(usage))


def chat_stream(*texts, tools=(), usage=(12, 5), model=GPT):
    """Its parts: the role, each text, each tool call, the finish reason, any usage, `[DONE]`."""
    head = _chat_head("chat.completion.chunk", model)

    def chunk(delta, finish=None):
        return {**head, "choices": [{"index": 0, "delta": delta, "finish_reason": finish}]}

    calls = [{"index": n, **_chat_call(n, *tool)} for n, tool in enumerate(tools)]
    chunks = [
        chunk({"role": "assistant", "content": ""}),
        *(chunk({"content": text}) for text in texts),
        *(chunk({"tool_calls": [call]}) for call in calls),
        chunk({}, "tool_calls" if tools else "stop"),
        *([{**head, "choices": [], **_chat_usage(usage)}] if usage else []),
    ]
    return Reply([*map(event, chunks), event("[DONE]")], headers=dict(EVENTS))


def response(text=None, *, tools=(), usage=(12, 5), model=GPT):
    """A reply of OpenAI's Responses API."""
    return json_reply(_response(text, tools, usage, model))


def response_stream(*texts, tools=(), usage=(12, 5), model=GPT):
    """Three parts come before the first text."""
    whole = _response("".join(texts), tools, usage, model)
    begun = {**whole, "status": "in_progress", "output": [], "usage": None}
    events = [("created", {"response": begun})]
    for n, item in enumerate(whole["output"]):
        at = {"output_index": n, "item_id": item["id"]}
        if item["type"] == "message":
            at |= {"content_index": 0, "logprobs": []}
            part = item["content"][0]
            events += [
                ("output_item.added", {"output_index": n, "item": {**item, "content": []}}),
                ("content_part.added", {**at, "part": {**part, "text": ""}}),
                *(("output_text.delta", {**at, "delta": text}) for text in texts),
                ("output_text.done", {**at, "text": part["text"]}),
                ("content_part.done", {**at, "part": part}),
            ]
        else:
            events += [
                ("output_item.added", {"output_index": n, "item": {**item, "arguments": ""}}),
                ("function_call_arguments.delta", {**at, "delta": item["arguments"]}),
            ]
        events.append(("output_item.done", {"output_index": n, "item": item}))
    events.append(("completed", {"response": whole}))
    return _named_events(
        (f"response.{name}", {**data, "sequence_number": n})
        for n, (name, data) in enumerate(events)
    )


def message(text=None, *, tools=(), usage=(12, 5), model=CLAUDE):
    """A reply of Anthropic's Messages API."""
    return json_reply(_message(text, tools, usage, model))


def message_stream(*texts, tools=(), usage=(12, 5), model=CLAUDE):
    """Two parts come before the first text."""
    whole = _message("".join(texts), tools, usage, model)
    begun = {**whole, "content": [], "stop_reason": None}
    ending = {"delta": {"stop_reason": whole["stop_reason"], "stop_sequence": None}}
    if usage:
        begun["usage"] = {**whole["usage"], "output_tokens": 1}
        ending["usage"] = {"output_tokens": whole["usage"]["output_tokens"]}
    events = [("message_start", {"message": begun})]
    for n, block in enumerate(whole["content"]):
        if block["type"] == "text":
            empty, deltas = {"text": ""}, [{"type": "text_delta", "text": text} for text in texts]
        else:
            empty = {"input": {}}
            deltas = [{"type": "input_json_delta", "partial_json": _dumps(block["input"])}]
        events += [
            ("content_block_start", {"index": n, "content_block": block | empty}),
            *(("content_block_delta", {"index": n, "delta": delta}) for delta in deltas),
            ("content_block_stop", {"index": n}),
        ]
    return _named_events([*events, ("message_delta", ending), ("message_stop", {})])


def _dumps(value):
    return json.dumps(value, ensure_ascii=False)


def _named_events(events):
    parts = [event({"type": name, **data}, name) for name, data in events]
    return Reply(parts, headers=dict(EVENTS))


def _chat_head(kind, model):
    return {"id": "chatcmpl-1", "object": kind, "created": 1_700_000_000, "model": model}


def _chat_call(n, name, arguments):
    function = {"name": name, "arguments": _dumps(arguments)}
    return {"id": f"call_{n}", "type": "function", "function": function}


def _chat_usage(usage):
    return _usage(usage, "prompt_tokens", "completion_tokens", "total_tokens")


def _usage(usage, *names):
    if isinstance(usage, tuple):
        usage = dict(zip(names, (*usage, sum(usage)), strict=False))
    return {"usage": usage} if usage else {}


def _response(text, tools, usage, model):
    part = {"type": "output_text", "text": text, "annotations": []}
    said = {"type": "message", "id": "msg_1", "role": "assistant", "content": [part]}
    calls = [
        {"type": "function_call", "id": f"fc_{n}", "call_id": f"call_{n}", "name": name}
        | {"arguments": _dumps(arguments)}
        for n, (name, arguments) in enumerate(tools)
    ]
    return {
        "id": "resp_1",
        "object": "response",
        "created_at": 1_700_000_000,
        "status": "completed",
        "model": model,
        "output": [item | {"status": "completed"} for item in ([said] if text else []) + calls],
        **_usage(usage, "input_tokens", "output_tokens", "total_tokens"),
    }


def _message(text, tools, usage, model):
    calls = [
        {"type": "tool_use", "id": f"toolu_{n}", "name": name, "input": arguments}
        for n, (name, arguments) in enumerate(tools)
    ]
    return {
        "id": "msg_1",
        "type": "message",
        "role": "assistant",
        "model": model,
        "content": ([{"type": "text", "text": text}] if text else []) + calls,
        "stop_reason": "tool_use" if tools else "end_turn",
        "stop_sequence": None,
        **_usage(usage, "input_tokens", "output_tokens"),
    }
