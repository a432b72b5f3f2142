"""What is served follows the store as it changes, and a folder of recordings too."""

import json
import shutil

import pytest

import wakeline
from provider import PATIENCE


def test_events_and_kept_runs_follow_a_store_that_is_yet_to_come(serve, store):
    api = serve()
    assert api.names() == []
    assert not store.path.exists()
    with api.events() as until, wakeline.run("live") as run:

        def statuses(name):
            assert wakeline.flush(PATIENCE)
            return [step["status"] for step in api.json(f"v1/runs/{name}/steps")["steps"]]

        assert until(id=run.id)["status"] == "running"
        with wakeline.step("slow"):
            until(step_count=1)
            assert statuses(run.id) == statuses("latest") == ["running"]
        # The run's summary is as it was, though a step has changed.
        until(step_count=1)
        assert statuses(run.id) == statuses("latest") == ["ok"]
    wakeline.event("next")
    assert wakeline.flush(PATIENCE)
    assert api.json("v1/runs/latest")["name"] == "next"


def test_a_process_that_dies_is_an_event(command, project):
    api = command()
    with api.events() as until:
        agent = project.start_python("""
            import wakeline
            with wakeline.run("doomed"), wakeline.step("wait"):
                input()
        """)
        run = until(status="running", step_count=1)["id"]
        assert api.json(f"v1/runs/{run}/steps/0")["status"] == "running"
        agent.kill()
        assert until(status="interrupted")["id"] == run
        assert api.json(f"v1/runs/{run}/steps/0")["status"] == "interrupted"


def test_a_store_that_is_deleted_and_made_again(command, project):
    project.python("import wakeline; wakeline.event('first')")
    api = command()
    first = api.json("v1/runs/latest")["id"]
    with api.events() as until:
        shutil.rmtree(project.store_dir)
        project.python("import wakeline; wakeline.event('second')")
        assert until(name="second")
    assert api.get(f"v1/runs/{first}").status_code == 404


def test_a_sealed_store_needs_its_key(command, project, serve):
    key = {"WAKELINE_KEY": "open sesame"}
    project.python("import wakeline; wakeline.event('sealed')", env=key)
    assert (
        command(env=key).names()
        == serve(project.store_dir, key="open sesame").names()
        == ["sealed"]
    )
    assert "WAKELINE_KEY" in project.cli("serve", "--port=0", status=2).stderr
    with pytest.raises(wakeline.StoreKeyError):
        wakeline.asgi_app(project.store_dir, key="wrong")


def test_a_folder_of_recordings(trip, store, command, project):
    project.cli("export", "--dir", store.path, "-o", "recordings/deep/trip.jsonl")
    folder = project.path / "recordings"
    text = (folder / "deep/trip.jsonl").read_text("utf-8")
    (folder / "torn.jsonl").write_text(text[:-40], "utf-8")
    api = command("recordings")
    assert "torn.jsonl:6: this recording is damaged" in api.process.stderr.readline()
    page = api.json("v1/runs")
    assert [run["id"] for run in page["runs"]] == [trip.id]
    assert ["torn.jsonl" in warning for warning in page["warnings"]] == [True]
    assert api.json("v1/runs/latest")["source"] == "recordings/deep/trip.jsonl"
    assert api.json(f"v1/runs/{trip.id[:5]}/steps/4")["llm"]["text"] == "Take R63."
    assert api.names(model="gpt-4o", tag="beta", session="s1", since="1h", status="ok") == ["trip"]
    assert api.names(model="other") == api.names(until="1h") == []
    assert api.json("v1/search", q="sold out")["hits"][0]["step"] == 3

    with api.events() as until:
        head, rest = text.split("\n", 1)
        copy = json.dumps(json.loads(head) | {"name": "copy"})
        (folder / "torn.jsonl").write_text(f"{copy}\n{rest}", "utf-16")
        assert until(name="copy")["id"] != trip.id
    first = api.json("v1/runs", limit=1)
    assert first["warnings"] == []
    # The two began at the same moment.
    assert {first["runs"][0]["name"], *api.names(cursor=first["next"])} == {"trip", "copy"}
    (folder / "deep/trip.jsonl").unlink()
    assert api.get(f"v1/runs/{trip.id}").status_code == 404
