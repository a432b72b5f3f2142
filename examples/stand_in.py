"""A local stand-in for OpenAI's chat API, scripted for the example agents, so they need no key."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any


def next_message(messages: list[dict[str, Any]]) -> dict[str, Any]:
    results = [json.loads(message["content"]) for message in messages if message["role"] == "tool"]
    match results:
        case []:
            name, arguments = "timetable", {"day": "Friday"}
        case [trains]:
            name, arguments = "book", {"train": next(t["train"] for t in trains if t["seats"])}
        case _:
            return {"content": "You have seat {seat} on {train}.".format(**results[-1])}
    function = {"name": name, "arguments": json.dumps(arguments)}
    call = {"id": f"call_{len(results)}", "type": "function", "function": function}
    return {"content": None, "tool_calls": [call]}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        sent = self.rfile.read(int(self.headers["content-length"]))
        request = json.loads(sent)
        message = {"role": "assistant", **next_message(request["messages"])}
        finish = "tool_calls" if "tool_calls" in message else "stop"
        reply = {
            "id": f"chatcmpl-{len(request['messages'])}",
            "object": "chat.completion",
            "model": request["model"],
            "choices": [{"index": 0, "message": message, "finish_reason": finish}],
            "usage": {"prompt_tokens": len(sent) // 4, "completion_tokens": len(str(message)) // 4},
        }
        body = json.dumps(reply).encode()
        self.send_response_only(200)
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serve() -> Iterator[dict[str, str]]:
    """Gives the variables that point the OpenAI SDKs at the stand-in."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/v1"
            yield {"OPENAI_BASE_URL": url, "OPENAI_API_KEY": "none", "no_proxy": "127.0.0.1"}
        finally:
            server.shutdown()
