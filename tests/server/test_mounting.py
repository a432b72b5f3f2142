"""The viewer inside a user's own app: Starlette under uvicorn, Express, and node:http."""

from pathlib import Path

import httpx
import pytest

import wakeline
from provider import PATIENCE

EXPRESS = Path(__file__).parents[2] / "examples/frameworks/node/node_modules/express"
STARLETTE = """
    import socket, uvicorn, wakeline
    from starlette.applications import Starlette
    from starlette.routing import Mount

    app = Starlette(routes=[
        Mount("/tools/runs", wakeline.asgi_app()),
        Mount("/keyed", wakeline.asgi_app(api_key="correct-horse")),
        Mount("/unguarded", wakeline.asgi_app(unguarded=True)),
    ])
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
"""
NODE = """
    const { handler } = require("wakeline");
    const app = require(process.argv[2])();
    app.use("/tools/runs", handler());
    app.use("/keyed", handler({ apiKey: "correct-horse" }));
    app.use("/unguarded", handler({ unguarded: true }));
    const server = app.listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
    process.on("SIGTERM", () => server.close());
    server.keepAliveTimeout = 1;
"""


@pytest.mark.parametrize("framework", ["starlette", "express"])
def test_a_mounted_viewer(framework, project, connect, agents_python):
    if framework == "starlette":
        home = {"PYTHONPATH": Path(wakeline.__file__).parents[1]}
        process = project.start([agents_python, project.write("app.py", STARLETTE)], env=home)
    else:
        project.node("")
        process = project.start(["node", project.write("app.cjs", NODE), EXPRESS])
    root = f"http://127.0.0.1:{int(process.stdout.readline())}"
    api = connect(f"{root}/tools/runs/")

    page = api.get(f"{root}/tools/runs", follow_redirects=True)
    assert page.url == api.base_url
    assert '<div id="app">' in page.text
    assert api.json("v1/openapi.json")["servers"] == [{"url": "/tools/runs"}]
    assert api.get("v1/runs?limit=0").json()["error"]["parameter"] == "limit"
    for mount, key, status in [
        ("tools/runs", "none", 403),
        ("keyed", "none", 401),
        ("keyed", "correct-horse", 200),
        ("unguarded", "none", 200),
    ]:
        headers = {"host": "site.example", "authorization": f"Bearer {key}"}
        assert api.get(f"{root}/{mount}/v1/runs", headers=headers).status_code == status

    with api.events():
        pass
    with api.events() as until:
        project.python("import wakeline; wakeline.event('blå')")
        assert until(name="blå")
        assert api.names(name="blå") == ["blå"]
        # An open viewer must not keep the app from stopping.
        process.terminate()
        assert until(name="never") is None
    api.close()
    assert process.communicate(timeout=PATIENCE)[1] == ""


@pytest.mark.parametrize(("peer", "status"), [("::ffff:127.0.0.1", 200), ("192.0.2.1", 403)])
async def test_asgi_goes_by_the_peer_as_well_as_the_host(store, peer, status):
    transport = httpx.ASGITransport(wakeline.asgi_app(), client=(peer, 1))
    async with httpx.AsyncClient(transport=transport) as client:
        assert (await client.get("http://localhost/v1/runs")).status_code == status


def test_node_http(project):
    project.node("""
        import assert from "node:assert/strict";
        import { once } from "node:events";
        import { createServer } from "node:http";
        import { handler, serve, UsageError } from "wakeline";

        const answer = handler({ basePath: "/runs" });
        let peer;
        const server = createServer((request, response) => {
          if (peer) Object.defineProperty(request.socket, "remoteAddress", { value: peer });
          answer(request, response);
        });
        await once(server.listen(0, "127.0.0.1"), "listening");
        const url = `http://127.0.0.1:${server.address().port}/runs`;
        assert.equal((await fetch(url)).url, `${url}/`);
        assert.deepEqual((await (await fetch(`${url}/v1/runs`)).json()).runs, []);
        peer = "192.0.2.1";
        assert.equal((await fetch(`${url}/v1/runs`)).status, 403);
        server.close();
        server.closeAllConnections();

        assert.throws(() => handler({ apikey: "correct-horse" }), /unknown field `apikey`/);
        assert.throws(() => serve({ open: false, host: "0.0.0.0" }), UsageError);
        const own = serve({ open: false });
        own.close();
        await own.wait();
        serve({ open: false, port: Number(new URL(own.url).port) });
    """)
