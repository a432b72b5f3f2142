"""`proxying.py` prints the median time of a call on loopback in µs, direct and through the proxy.

The two routes take turns call by call, each on a connection that stays open.
"""

import http.client
import json
import statistics
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from workloads import calls

WORKLOAD = calls("model")


class Upstream(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["content-length"]))
        body = json.dumps(WORKLOAD[int(self.headers["x-call"])][1]).encode()
        self.send_response_only(200)
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def measure(bases: dict[str, str]) -> dict[str, float]:
    connections = {
        name: http.client.HTTPConnection(urlsplit(base).netloc) for name, base in bases.items()
    }
    times: dict[str, list[float]] = {name: [] for name in bases}
    for number, (request, _) in enumerate(WORKLOAD):
        body, headers = json.dumps(request).encode(), {"x-call": str(number)}
        for name, connection in connections.items():
            path = f"{urlsplit(bases[name]).path}/chat/completions"
            began = time.perf_counter()
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            response.read()
            times[name].append((time.perf_counter() - began) * 1e6)
            assert response.status == 200
    return {name: statistics.median(samples) for name, samples in times.items()}


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Upstream)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    upstream = f"http://127.0.0.1:{server.server_port}"
    command = [
        sys.executable,
        "-m",
        "wakeline",
        "proxy",
        "--port=0",
        f"--upstream=openai={upstream}",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as proxy:
        assert proxy.stdout is not None
        try:
            proxied = proxy.stdout.readline().strip().partition("=")[2]
            print(json.dumps(measure({"direct": f"{upstream}/v1", "proxied": proxied})))
        finally:
            proxy.terminate()
