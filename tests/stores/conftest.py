"""A project whose programs record to each back end in turn, and ways to disturb ClickHouse."""

import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler
from urllib.parse import urlsplit

import httpx
import pytest
import zstandard

import wakeline
from clickhouse import TLS, Server
from provider import PATIENCE

API_KEY = "a-key-for-the-fleet-0123456789"


class Fleet:
    """A project that, like this process, records to and reads one store."""

    def __init__(self, project):
        self.project, self.engine, self.database = project, None, None
        self.python, self.node, self.cli = project.python, project.node, project.cli

    def use(self, url):
        self.url = self.project.env["WAKELINE_STORE"] = url
        wakeline.configure(dir=self.project.store_dir, store=url)

    def use_clickhouse(self, engine):
        self.engine, self.database = engine, engine.new_database()
        self.direct = f"{engine.url}/{self.database}"
        self.use(self.direct)

    def sql(self, query):
        return self.engine.sql(query, self.database)

    def json(self, *arguments, **options):
        assert wakeline.flush(PATIENCE)
        return json.loads(self.cli(*arguments, "--json", **options).stdout)

    def names(self, **conditions):
        assert wakeline.flush(PATIENCE)
        return [run.name for run in wakeline.Store().runs(**conditions)]

    def get(self, run="latest"):
        assert wakeline.flush(PATIENCE)
        return wakeline.Store().get(run)

    def serve(self, *arguments, **options):
        command = [sys.executable, "-m", "wakeline", "serve", "--port=0", "--json", *arguments]
        lines = self.project.start(command, **options).stdout
        return next(line for line in lines if '"url"' in line).split('"')[3]

    def spooled(self):
        return [path for path in self.project.store_dir.glob("spool/*/*") if path.is_file()]

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.fixture
def bare(project):
    yield Fleet(project)
    # Unlike the public function, this takes a setting back.
    wakeline._native.configure({"store": None, "key": None})


@pytest.fixture
def fleet(bare, engine):
    bare.use_clickhouse(engine)
    return bare


@pytest.fixture(params=["sqlite", "clickhouse", "relayed"])
def backend(request, bare):
    """`admin` is the environment of a command that deletes."""
    bare.admin = {}
    if request.param == "sqlite":
        bare.use("local")
    else:
        bare.use_clickhouse(request.getfixturevalue("engine"))
        bare.admin = {"WAKELINE_STORE": bare.direct}
    if request.param == "relayed":
        url = bare.serve("--base-path=/fleet", env={"WAKELINE_API_KEY": API_KEY})
        bare.use(url.replace("http://", f"wakeline+http://{API_KEY}@"))
    return bare


class Wire(BaseHTTPRequestHandler):
    """Passes requests on to ClickHouse, unless its server's `fault` says otherwise."""

    def do_POST(self):
        wire, body = self.server, self.rfile.read(int(self.headers["content-length"]))
        is_compressed = self.headers["content-encoding"] == "zstd"
        wire.seen.append(
            self.path.encode() + (zstandard.decompress(body) if is_compressed else body)
        )
        fault = wire.fault
        if fault == "hang":
            wire.mended.wait(2 * PATIENCE)
        if fault in ("hang", "down"):
            return
        names = ("authorization", "content-encoding")
        headers = {name: self.headers[name] for name in names if name in self.headers}
        answer = wire.client.post(wire.target + self.path, content=body, headers=headers)
        if fault == "unanswered" and "wakeline_chunks" in self.path:
            return
        self.send_response(answer.status_code)
        if code := answer.headers.get("x-clickhouse-exception-code"):
            self.send_header("x-clickhouse-exception-code", code)
        self.end_headers()
        self.wfile.write(answer.content)

    def log_message(self, *_):
        pass


@pytest.fixture
def wire(fleet):
    """Stands between the project and ClickHouse. `seen` has all that was sent, decompressed."""
    parts = urlsplit(fleet.direct)
    credentials, at, host = parts.netloc.rpartition("@")
    with Server(("127.0.0.1", 0), Wire) as wire, httpx.Client(verify=TLS, timeout=60) as client:
        wire.target, wire.client = f"{parts.scheme}://{host}", client
        wire.seen, wire.fault, wire.mended = [], None, threading.Event()
        threading.Thread(target=wire.serve_forever, args=[0.02], daemon=True).start()
        fleet.use(f"http://{credentials}{at}127.0.0.1:{wire.server_port}{parts.path}")
        yield wire
        wire.mended.set()
        wire.shutdown()
