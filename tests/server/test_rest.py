"""The REST API's answers, its refusals, and the document that describes both."""

import json

import jsonschema
import openapi_spec_validator
import pytest

import wakeline
from provider import PATIENCE


def test_runs_and_steps_read_as_the_command_prints_them(trip, serve):
    api, whole = serve(), dict(trip.to_dict())
    steps = whole.pop("steps")
    item = whole | {"step_count": 5}
    assert api.json("v1/runs") == {"runs": [item], "next": None, "warnings": []}
    for name in (trip.id, trip.id[:6], "latest"):
        assert api.json(f"v1/runs/{name}") == item | {"source": trip.id}
    assert [api.json(f"v1/runs/{trip.id}/steps/{index}") for index in range(5)] == steps


def test_the_outline_previews_each_step_and_can_be_searched(trip, serve):
    api = serve()
    steps = api.json("v1/runs/latest/steps")["steps"]
    assert [(step["parent"], step["name"], step["preview"]) for step in steps] == [
        (None, "gpt-4o", 'timetable({"to":"Tromsø"})'),
        (None, "plan", ""),
        (1, "timetable", '{"to":"Tromsø"}'),
        (None, "book", "ValueError: sold out"),
        (None, "gpt-4o", "Take R63."),
    ]
    assert steps[0]["tokens"] == {"input": 12, "output": 5}
    assert steps[0]["cost_usd"] == trip.steps[0].llm.cost_usd
    assert 0 <= steps[0]["start_ms"] < steps[4]["start_ms"] <= trip.duration_ms
    for text, indexes in {"TROMSØ": [0, 2], "take r63": [4], "sold": [3], "Bergen": []}.items():
        assert [s["index"] for s in api.json("v1/runs/latest/steps", q=text)["steps"]] == indexes


def test_long_values_are_previewed_by_their_beginning(serve):
    with wakeline.run("long"):
        wakeline.event("text", output='文\n"' * 5000)
        wakeline.event("graph", metadata={"graph": {"nodes": ["a"]}})
        wakeline.step(kind="llm")(lambda messages: "word " * 2_000_000)([])
    assert wakeline.flush(PATIENCE)
    text, graph, call = serve().json("v1/runs/latest/steps")["steps"]
    assert text["preview"] == ('文 "' * 40)[:119] + "…"
    assert graph["graph"] == {"nodes": ["a"]}
    assert "word word" in call["preview"]
    assert len(call["preview"]) == 120


def test_filters_narrow_runs_search_and_stats(trip, serve):
    wakeline.event("other", output="Tromsø")
    api = serve()
    filters = {"name": "trip", "tag": "beta", "model": "gpt-4o", "session": "s1", "user": "u1"}
    for name, value in (filters | {"request_id": "r1", "until": trip.started_at}).items():
        assert api.names(**{name: value}) == ["trip"]
    assert api.names(status="ok", since="1h", tag="") == ["other", "trip"]
    assert api.names(status="error") == []
    assert {hit["run_name"] for hit in api.json("v1/search", q="tromsø")["hits"]} == {
        "other",
        "trip",
    }
    assert {hit["run"] for hit in api.json("v1/search", q="tromsø", user="u1")["hits"]} == {trip.id}
    stats = api.json("v1/stats", by="tool", name="trip")
    assert (stats["runs"], stats["incomplete"]) == (1, 0)
    assert {group["key"]: group["errors"] for group in stats["groups"]} == {
        "book": 1,
        "timetable": 0,
    }


def test_new_runs_shift_no_page(serve, store):
    for number in range(7):
        wakeline.event(f"run {number}")
    api, pages, cursor = serve(), [], ""
    while cursor is not None:
        page = api.json("v1/runs", limit=3, cursor=cursor)
        pages.append([run["name"][-1] for run in page["runs"]])
        cursor = page["next"]
        wakeline.event("newer")
        assert wakeline.flush(PATIENCE)
    assert pages == [["6", "5", "4"], ["3", "2", "1"], ["0"]]


def test_exports_are_what_the_command_writes(trip, serve, project, store):
    api = serve()
    for format in ("jsonl", "json", "html", "mermaid"):
        response = api.get("v1/runs/latest/export", params={"format": format})
        printed = project.cli("export", "--dir", store.path, "--format", format).stdout
        assert response.text == printed != ""
        assert response.headers["content-disposition"].startswith(
            f'attachment; filename="{trip.id}.'
        )


def test_wrong_parameters_are_named(serve):
    for _ in range(17):
        wakeline.event("one")
    api = serve()
    starts = [run["id"][0] for run in api.json("v1/runs")["runs"]]
    for path, status, parameter in [
        ("runs?limit=0", 400, "limit"),
        ("runs?limit=1001", 400, "limit"),
        ("runs?limit=ten", 400, "limit"),
        ("runs?status=fine", 400, "status"),
        ("runs?since=soon", 400, "since"),
        ("runs?cursor=12_ab", 400, "cursor"),
        ("runs?tag=a&tag=b", 400, "tag"),
        ("runs?colour=red", 400, "colour"),
        ("search", 400, "q"),
        ("search?q=+", 400, "q"),
        ("stats?by=year", 400, "by"),
        ("events?since=1h", 400, "since"),
        (f"runs/{'0' * 32}", 404, "id"),
        (f"runs/{max(starts, key=starts.count)}", 400, "id"),
        ("runs/latest/steps/1", 404, "index"),
        ("runs/latest/steps/-1", 400, "index"),
        ("runs/latest/export?format=pdf", 400, "format"),
    ]:
        response = api.get(f"v1/{path}")
        assert (response.status_code, response.json()["error"]["parameter"]) == (status, parameter)
    assert '"colour"' in api.get("v1/runs?colour=red").json()["error"]["message"]
    assert api.get("v1/nothing").json()["error"]["code"] == "not_found"
    assert api.delete("v1/runs/latest").status_code == 405
    assert (api.head("v1/events").status_code, api.head("v1/runs").content) == (200, b"")


def test_a_name_is_never_read_as_a_file(trip, serve, project, store, monkeypatch):
    project.cli("export", "--dir", store.path, "-o", "trip.jsonl")
    monkeypatch.chdir(project.path)
    api = serve()
    assert api.get("v1/runs/trip.jsonl").status_code == 404
    assert api.get("v1/runs/trip.jsonl/export").status_code == 404


@pytest.mark.parametrize("api_key", [None, "correct-horse"])
def test_the_document_is_valid_and_describes_every_answer(trip, serve, api_key):
    api = serve(api_key=api_key, base_path="/tools")
    api.headers["authorization"] = f"Bearer {api_key}"
    document = api.json("v1/openapi.json")
    openapi_spec_validator.validate(document)
    assert document["servers"] == [{"url": "/tools"}]
    assert bool(document["paths"]["/v1/runs"]["get"]["security"]) == bool(api_key)
    # The document lets clients ignore new members, but this test must notice one that it lacks.
    for schema in document["components"]["schemas"].values():
        schema["additionalProperties"] = "properties" not in schema

    queries = {"/v1/search": "?q=R63", "/v1/stats": "?by=model", "/v1/diff": "?a=latest&b=latest"}
    # The tests of scenarios hold results against this document.
    del document["paths"]["/v1/results/{id}"]
    for path, item in document["paths"].items():
        responses = item["get"]["responses"]
        for index in range(6 if "{index}" in path else 1):
            url = path.format(id="latest", index=index) + queries.get(path, "")
            with api.stream("GET", url[1:]) as response:
                assert response.status_code == (404 if index == 5 else 200)
                content = responses["200" if response.is_success else "default"]["content"]
                if schema := content[response.headers["content-type"]].get("schema"):
                    answer = json.loads(response.read())
                    jsonschema.Draft202012Validator(document | schema).validate(answer)
