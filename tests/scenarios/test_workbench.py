"""Results over REST, and `serve --allow-run`."""

import json
import sys
import time

import httpx
import jsonschema
import openapi_spec_validator
import pytest

from provider import PATIENCE

SLOW = """agent: {command: 'read m; while [ $m = wait -a ! -e go ]; do sleep 0.05; done; echo ok'}
turns: [first, wait]
"""


def serve(project, *arguments):
    command = [sys.executable, "-m", "wakeline", "serve", "--port=0", "--json", *arguments]
    told = json.loads("".join(iter(project.start(command).stdout.readline, "}\n")) + "}")
    headers = {"authorization": f"Bearer {told['api_key']}"} if "api_key" in told else {}
    return httpx.Client(base_url=f"{told['url']}v1/", headers=headers, timeout=PATIENCE)


@pytest.fixture
def api(project):
    """Every answer is held against the OpenAPI document."""
    with serve(project, "--allow-run") as client:
        document = client.get("openapi.json").json()
        openapi_spec_validator.validate(document)
        for schema in document["components"]["schemas"].values():
            schema["additionalProperties"] = "properties" not in schema

        def ask(method, route, status=200, body=None, id=None, **parameters):
            response = client.request(method, route.format(id=id), params=parameters, content=body)
            assert response.status_code == status, response.text
            responses = document["paths"][f"/v1/{route}"][method.lower()]["responses"]
            schema = responses.get(str(status), responses["default"])["content"]["application/json"]
            jsonschema.Draft202012Validator(document | schema["schema"]).validate(response.json())
            return response.json()

        ask.client = client
        yield ask


def until(api, job, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition(seen := api("GET", "jobs/{id}", id=job["id"])):
        assert time.monotonic() < deadline, seen
        time.sleep(0.03)
    return seen


def test_files_are_listed_created_and_edited_with_validation(project, api):
    project.write("a/shop.tools.yaml", "tools: {book: {returns: 1}}")
    project.write("a/shop.agent.yaml", "command: cat")
    project.write("policy.yaml", "max_token: 5")
    text = "agent: shop.agent.yaml\ntools: shop.tools.yaml\nturns: Hi\n"
    path = "a/trip.wakeline.yaml"
    saved = api("PUT", "project/file", body=text, path=path)
    api("PUT", "project/file", body="scenarios: [a]", path="all.suite.yaml")
    assert [(it["kind"], it["names"], it["line"]) for it in api("GET", "project")["files"]] == [
        ("agent", [], None),
        ("tools", ["book"], None),
        ("scenario", ["trip"], None),
        ("suite", ["trip"], None),
        ("policy", [], 1),
    ]
    assert api("POST", "project/validate", body=text + "metrcs: 1", path=path)["line"] == 4
    refusal = api("PUT", "project/file", 422, text + "metrcs: 1", path=path)
    assert "`metrics`" in refusal["error"]["message"]
    api("PUT", "project/file", 409, text, path=path)
    api("PUT", "project/file", body=text + "# mine", path=path, revision=saved["revision"])
    api("PUT", "project/file", 409, text, path=path, revision=saved["revision"])
    assert api("GET", "project/file", path=path)["text"] == text + "# mine"
    assert (project.path / path).read_text() == text + "# mine"

    (outside := project.path.parent / "outside").mkdir()
    (project.path / "link").symlink_to(outside)
    beyond = ("../outside/x.policy.yaml", f"{outside}/x.policy.yaml", "link/x.policy.yaml")
    for wrong in (*beyond, ".github/x.policy.yaml", "agent.py"):
        api("PUT", "project/file", 400, "max_tokens: 1", path=wrong)
        api("GET", "project/file", 400, path=wrong)
    assert not list(outside.iterdir())


def test_a_suite_runs_with_live_output_and_joins_the_history(project, api):
    project.write("slow.wakeline.yaml", SLOW)
    project.write("all.suite.yaml", "scenarios: [.]")
    stopped, job = (api("POST", "jobs", path="all.suite.yaml") for _ in range(2))
    seen = until(api, job, lambda it: it["lines"])
    assert (seen["status"], seen["lines"]) == ("running", ["slow", "  turn 1: first", "    → ok"])
    api("DELETE", "jobs/{id}", id=stopped["id"])
    assert until(api, stopped, lambda it: it["status"] != "running")["status"] == "stopped"
    (project.path / "go").touch()
    done = until(api, job, lambda it: it["status"] != "running")
    assert api("GET", "jobs/{id}", id=job["id"], offset=len(done["lines"]) - 1)["lines"] == [
        "1 passed"
    ]
    assert [it["status"] for it in api("GET", "jobs")["jobs"]] == ["passed", "stopped"]

    [case] = api("GET", "results/{id}", id=done["results"])["cases"]
    assert [turn["reply"] for turn in case["turns"]] == ["ok", "ok"]
    project.cli("test", "all.suite.yaml")
    assert len(api("GET", "results", command="test", name="all.suite.yaml")["results"]) == 2
    assert [it["id"] for it in api("GET", "results", run=case["run"])["results"]] == [
        done["results"]
    ]
    api("POST", "jobs", 400, path="slow.wakeline.yaml", name="other")


def test_it_needs_the_flag_the_token_and_this_machine(project, api):
    project.write("a.wakeline.yaml", "agent: {command: touch ran}\nturns: Hi")
    start = {"url": "jobs", "params": {"path": "a.wakeline.yaml"}}
    for headers, status in [
        ({"authorization": "Bearer wrong-token"}, 401),
        ({"origin": "https://example.com"}, 403),
        ({"host": "example.com"}, 403),
        ({"x-forwarded-for": "203.0.113.9"}, 403),
    ]:
        assert api.client.post(**start, headers=headers).status_code == status
    with serve(project) as plain:
        assert plain.post(**start).json()["error"]["code"] == "run_not_allowed"
        assert plain.get("project").status_code == 403
        assert plain.get("results").json() == {"results": []}
    refusal = project.cli("serve", "--allow-run", "--host=0.0.0.0", "--port=0", status=2)
    assert "only on loopback" in refusal.stderr
    assert not (project.path / "ran").exists()
