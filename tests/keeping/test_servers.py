"""What a server does for weeks: forking workers, and resending large content."""

import base64
import concurrent.futures
import os
import random
import re
import signal
import sys
import urllib.request

import pytest

from provider import PATIENCE
from store_files import doctor, size

APP = """
    import os, wakeline

    # The master's writer and connection exist before each fork.
    wakeline.event("loaded")
    wakeline.flush()

    def app(environ, respond):
        with wakeline.run("request", request_id=environ["QUERY_STRING"]):
            wakeline.event("handled", output=os.getpid())
        respond("200 OK", [])
        return [str(os.getpid()).encode()]
"""


@pytest.mark.skipif(sys.platform == "win32", reason="gunicorn forks")
def test_gunicorn_with_preload_stores_each_request_once(project):
    project.write("app.py", APP)
    options = "--preload --workers 2 --max-requests 10 --no-control-socket --bind 127.0.0.1:0"
    server = project.start([sys.executable, "-m", "gunicorn", *options.split(), "app:app"])
    try:
        url = next(found[0] for line in server.stderr if (found := re.search(r"http://\S+", line)))

        def ask(n):
            with urllib.request.urlopen(f"{url}/?{n}", timeout=PATIENCE) as response:
                return str(n), int(response.read())

        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            answers = list(pool.map(ask, range(40)))
    finally:
        os.kill(server.pid, signal.SIGTERM)
    assert "wakeline:" not in server.communicate()[1]

    assert len({worker for _, worker in answers}) >= 4
    runs = project.runs(name="request")
    assert sorted((run.request_id, run.steps[0].output) for run in runs) == sorted(answers)
    assert {(run.status, run.complete) for run in runs} == {("ok", True)}
    assert doctor(project)["store"]["runs"] == 41


def test_an_image_of_10_mb_that_is_resent_on_50_turns_is_stored_once(project):
    image = "data:image/png;base64," + base64.b64encode(random.randbytes(7_500_000)).decode()
    project.write("image", image)
    project.env["WAKELINE_ON_FULL"] = "block"
    python = """
        import wakeline
        messages = [{"role": "user", "content": [{"image_url": {"url": open("image").read()}}]}]
        for turn in range(25):
            messages.append({"role": "user", "content": f"turn {turn}"})
            wakeline.event("ask", input={"messages": messages})
        assert wakeline.flush(None)
    """
    node = """
        import { readFileSync } from "node:fs";
        import { event, flush } from "wakeline";
        const url = readFileSync("image", "utf8");
        const messages = [{ role: "user", content: [{ image_url: { url } }] }];
        for (let turn = 25; turn < 50; turn++) {
          messages.push({ role: "user", content: `turn ${turn}` });
          event("ask", { input: { messages } });
        }
        await flush(600);
    """
    project.python(python, timeout=600)
    project.node(node, timeout=600)
    assert size(project.store_dir) < 8_500_000
    assert [run.complete for run in project.store().runs()] == [True] * 50
    assert project.latest().steps[0].input["messages"][0]["content"][0]["image_url"]["url"] == image
