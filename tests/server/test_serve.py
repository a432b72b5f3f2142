"""Starting and stopping the server, and whom it answers."""

import base64
import hashlib
import json
import re
import signal
import sys
from pathlib import Path

import httpx
import pytest

import wakeline
from provider import PATIENCE

KEY = "correct+horse/battery="
SITE = "https://site.example"
NODE = ["node", Path(__file__).parents[2] / "bindings-node/dist/cli.js"]


@pytest.fixture
def browser(project):
    """A stand-in, which writes its URL into the pipe that this gives."""
    project.run(["mkfifo", "opened"])
    script = project.write("browser", '#!/bin/sh\nprintf %s "$1" > opened')
    script.chmod(0o755)
    project.env["BROWSER"] = str(script)
    return project.path / "opened"


@pytest.mark.parametrize("program", [[sys.executable, "-m", "wakeline"], NODE], ids=["pip", "npm"])
def test_the_command_opens_a_browser_and_stops_with_a_listener_attached(command, browser, program):
    api = command("--open", program=program)
    assert browser.read_text() == api.base_url
    assert api.json("health") == {"status": "ok", "version": wakeline.__version__}
    with api.events():
        api.process.send_signal(signal.SIGTERM)
        assert (api.process.wait(PATIENCE), api.process.stderr.read()) == (0, "")


def test_the_page_may_run_only_its_own_script_and_style(serve):
    page = serve().get("")
    policy = page.headers["content-security-policy"]
    for tag in ("script", "style"):
        text = re.search(f"<{tag}>(.*?)</{tag}>", page.text, re.S)[1]
        digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        assert f"{tag}-src 'sha256-{digest}';" in policy
    assert policy.startswith("default-src 'none';")


def test_without_a_key_only_this_machine_is_answered(serve):
    api = serve()
    for name, value, status in [
        ("host", "localhost:1", 200),
        ("host", "[::1]", 200),
        ("origin", "http://localhost:3000", 200),
        ("x-forwarded-for", "::1, 127.0.0.1", 200),
        ("host", "site.example", 403),
        ("host", "localhost.site.example", 403),
        ("origin", SITE, 403),
        ("origin", "null", 403),
        ("x-forwarded-for", "127.0.0.1, 192.0.2.1", 403),
        ("forwarded", 'proto=https; For="192.0.2.1:80"', 403),
    ]:
        response = api.get("v1/runs", headers={name: value})
        assert response.status_code == status, (name, value)
        assert "access-control-allow-origin" not in response.headers


def test_a_key_guards_every_route_that_gives_data(command):
    api = command("--host=0.0.0.0", env={"WAKELINE_API_KEY": KEY})
    api.headers["host"] = "site.example"
    assert api.get("").status_code == api.get("health").status_code == 200
    paths = api.get("v1/openapi.json", headers={"authorization": f"bearer {KEY}"}).json()["paths"]
    for path in paths.keys() - {"/health"}:
        for given in ({}, {"authorization": f"Bearer {KEY[:-1]}"}, {"authorization": KEY}):
            response = api.get(path.format(id="latest", index=0), headers=given)
            assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize("api_key", [None, KEY])
def test_cors_is_for_the_named_origin_alone(serve, api_key):
    api = serve(cors=f"{SITE}/", api_key=api_key)
    preflight = api.options("v1/runs", headers={"origin": SITE})
    assert preflight.status_code == 204
    assert preflight.headers["access-control-allow-headers"] == "authorization"
    api.headers["authorization"] = f"Bearer {KEY}"
    named, other = (api.get("v1/runs", headers={"origin": site}) for site in (SITE, f"{SITE}.org"))
    assert (named.status_code, named.headers["access-control-allow-origin"]) == (200, SITE)
    assert "access-control-allow-origin" not in other.headers


def test_a_base_path(project, connect):
    process = project.start([*NODE, "serve", "--port=0", "--base-path=tools/runs/", "--json"])
    url = json.loads("".join(iter(process.stdout.readline, "}\n")) + "}")["url"]
    api = connect(url)
    assert url.endswith("/tools/runs/")
    assert api.names() == []
    assert api.get(url[:-1], follow_redirects=True).url == url
    for outside in ("/v1/runs", "/tools/runsv1/runs"):
        assert api.get(api.base_url.join(outside)).status_code == 404


def test_wrong_options_name_their_cause(serve, project):
    taken = serve().base_url.port
    for options, cause in [
        ({"host": "0.0.0.0"}, "needs an API key"),
        ({"host": "my-machine"}, "must be an IP address"),
        ({"port": taken}, f"cannot listen on 127.0.0.1:{taken}"),
        ({"port": 70000}, "from 0 to 65535"),
        ({"api_key": ""}, "at least 8"),
        ({"cors": "*"}, "needs an API key"),
        ({"cors": "site.example"}, "not an origin"),
        ({"base_path": "/a b"}, "base path"),
    ]:
        with pytest.raises(wakeline.UsageError, match=cause):
            serve(**options)
    assert "cannot read missing" in project.cli("serve", "missing", status=2).stderr


def test_closing_frees_the_port(store):
    with wakeline.serve(open=False) as server:
        assert httpx.get(server.url).is_success
    server.close()
    server.wait()
    wakeline.serve(open=False, port=httpx.URL(server.url).port).close()


CALLS = {
    "py": """
        import sys, wakeline
        wakeline.event("hello")
        server = wakeline.serve()
        print(server.url, flush=True)
        if sys.argv[1:]:
            server.wait()
        else:
            del server  # which must not close it
            input()
    """,
    "mjs": """
        import { event, serve } from "wakeline";
        event("hello");
        const server = serve();
        console.log(server.url);
        if (process.argv[2]) await server.wait();
        else process.stdin.once("data", () => process.stdin.destroy());
    """,
}


@pytest.mark.parametrize("suffix", CALLS)
@pytest.mark.parametrize("waits", [False, True])
def test_one_call_opens_it_and_leaves_the_process_its_life(
    project, browser, connect, suffix, waits
):
    project.node("")
    script = project.write(f"call.{suffix}", CALLS[suffix])
    runner = sys.executable if suffix == "py" else "node"
    process = project.start([runner, script, *["wait"] * waits])
    url = process.stdout.readline().strip()
    assert browser.read_text() == url
    assert connect(url).names() == ["hello"]
    if waits:
        process.terminate()
    assert process.communicate("\n", PATIENCE) == ("", "")
    assert process.returncode == (-signal.SIGTERM if waits else 0)
