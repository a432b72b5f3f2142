"""The real ClickHouse engine, from `chdb-core`, behind as much of its HTTP interface as is needed.

As a program it takes a folder and a port, prints the port once it listens, and ends with its input.
`WAKELINE_TEST_CLICKHOUSE=http://user:password@host:8123` has `Engine` stand for that server.
"""

import base64
import os
import re
import subprocess
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlsplit

import httpx
import zstandard

OTHER_SERVER = os.environ.get("WAKELINE_TEST_CLICKHOUSE")
USER, PASSWORD = "agent", "open/sesame@4711"
# A cluster of this one node, whose native port is never dialled.
CLUSTER = "one"
CONFIG = """<clickhouse><tcp_port>{port}</tcp_port><remote_servers><one><shard><replica>
    <host>127.0.0.1</host><port>{port}</port>
</replica></shard></one></remote_servers></clickhouse>"""
STATUSES = {"60": 404, "81": 404, "62": 400, "516": 403}


class Engine:
    def __init__(self, folder, *, own=False):
        self.folder, self.port, self.process, self.databases = folder, 0, None, []
        self.url = None if own else OTHER_SERVER
        if not self.url:
            self.start()

    def start(self):
        """On the port and with the data that it had before."""
        command = [sys.executable, __file__, str(self.folder), str(self.port)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.port = int(self.process.stdout.readline())
        self.url = f"http://{USER}:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}"

    def kill(self):
        with self.process:
            self.process.kill()

    def new_database(self):
        self.databases.append(f"wakeline_test_{uuid.uuid4().hex[:12]}")
        return self.databases[-1]

    def sql(self, query, database="default"):
        parameters = {"database": database}
        answer = httpx.post(self.url, params=parameters, content=query, timeout=600, verify=TLS)
        assert answer.status_code == 200, answer.text
        return answer.text.strip()

    def close(self):
        if self.process:
            return self.kill()
        for database in self.databases:
            self.sql(f"DROP DATABASE IF EXISTS {database}")


# Loading the roots of trust takes longer than most queries.
TLS = bool(OTHER_SERVER and OTHER_SERVER.startswith("https"))


class Front(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    lock = threading.Lock()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        if self.headers["content-encoding"] == "zstd":
            body = zstandard.decompress(body)
        headers = {}
        try:
            credentials = base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()
            if self.headers["authorization"] != f"Basic {credentials}":
                raise RuntimeError("Code: 516. DB::Exception: Authentication failed")
            with self.lock:
                status, body = 200, self.execute(dict(parse_qsl(urlsplit(self.path).query)), body)
        except Exception as error:
            code = re.search(r"Code: (\d+)|$", str(error))[1] or "1001"
            headers["X-ClickHouse-Exception-Code"] = code
            status, body = STATUSES.get(code, 500), str(error).encode()
        if "zstd" in self.headers.get("accept-encoding", "") and body:
            headers["Content-Encoding"], body = "zstd", zstandard.compress(body, 1)
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def execute(self, options, body):
        session = self.server.session
        session.query(f"USE `{options.pop('database', 'default')}`")
        insert, form = options.pop("query", None), options.pop("default_format", "TabSeparated")
        options.pop("wait_end_of_query", None)
        values = {key[6:]: options.pop(key) for key in list(options) if key.startswith("param_")}
        assert all(len(value) <= 128 << 10 for value in values.values()), "Field value too long"
        # All else is a setting. The engine checks each, but inserts here are never asynchronous.
        if options:
            session.query("SELECT 1 SETTINGS " + ", ".join(map("=".join, options.items())))
        if not insert:
            return session.query(self.alone(body.decode(), values), form, params=values).bytes()
        with session.send_insert(*insert.split(" FORMAT ")) as rows:
            rows.append(body)
            rows.finish()
        return b""

    def alone(self, sql, values):
        """Replication needs a Keeper, which is not embedded: it is parsed, and then left out."""
        if "ON CLUSTER" in sql:
            self.server.session.query(f"EXPLAIN AST {sql}", params=values)
        sql = sql.replace(f"ON CLUSTER '{CLUSTER}'", "")
        return re.sub(r"Replicated(\w+)\('[^']+', '\{replica}'\)", r"\1", sql)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, *_):
        """A client may be killed at any time."""


if __name__ == "__main__":
    from chdb.session import Session

    server = Server(("127.0.0.1", int(sys.argv[2])), Front)
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    (folder / "config.xml").write_text(CONFIG.format(port=server.server_port))
    server.session = Session(f"{folder}/data?config-file={folder}/config.xml")
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.server_port, flush=True)
    sys.stdin.read()
    os._exit(0)
