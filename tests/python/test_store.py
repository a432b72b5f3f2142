"""Reading runs back with `Store`."""

import collections
import contextlib
import datetime
import json
import sqlite3

import pytest

import wakeline


@pytest.fixture
def three_runs(store):
    with wakeline.run("first", session="s1", user="u1", tags=["beta"]):
        wakeline.event("local", kind="llm", input={"model": "tiny", "prompt": "?"}, output="!")
    with contextlib.suppress(KeyError), wakeline.run("second", session="s1", request_id="r2"):
        raise KeyError
    with wakeline.run("third", user="u1"):
        pass


ALL = ["third", "second", "first"]


@pytest.mark.parametrize(
    ("conditions", "names"),
    [
        ({}, ALL),
        ({"limit": 2}, ["third", "second"]),
        ({"limit": 0}, []),
        ({"status": "error"}, ["second"]),
        ({"name": "first"}, ["first"]),
        ({"tag": "beta"}, ["first"]),
        ({"model": "tiny"}, ["first"]),
        ({"session": "s1"}, ["second", "first"]),
        ({"request_id": "r2"}, ["second"]),
        ({"user": "u1", "session": "s1"}, ["first"]),
        ({"since": "1h"}, ALL),
        ({"until": "1h"}, []),
        ({"since": datetime.timedelta(days=400)}, ALL),
        ({"since": datetime.date(2020, 1, 1)}, ALL),
        ({"until": datetime.datetime(2020, 1, 1, 12)}, []),
    ],
    ids=str,
)
def test_runs_are_filtered_and_newest_first(store, three_runs, conditions, names):
    assert [run.name for run in store.runs(**conditions)] == names


def test_a_runs_own_start_can_be_a_bound(store, three_runs):
    start = store.runs(name="second")[0].started_at
    since = datetime.datetime.fromisoformat(start.replace("Z", "+00:00"))
    assert [run.name for run in store.runs(since=since)] == ["third", "second"]


@pytest.mark.parametrize("conditions", [{"status": "fine"}, {"since": "lately"}, {"limit": -1}])
def test_a_bad_filter_is_a_usage_error(store, three_runs, conditions):
    [value] = conditions.values()
    with pytest.raises(wakeline.UsageError, match=str(value)):
        store.runs(**conditions)


def test_a_run_is_found_by_id_or_prefix(store, three_runs):
    latest = store.get()
    assert latest.name == "third"
    assert latest == store.get(latest.id) == store.get(latest.id[:10])


def test_an_unknown_run_is_a_lookup_error(store, three_runs):
    with pytest.raises(wakeline.RunLookupError, match='no run matches "nonsense"') as caught:
        store.get("nonsense")
    assert caught.value.code == "unknown_run"
    assert isinstance(caught.value, LookupError)


def test_an_ambiguous_prefix_names_the_candidates(store):
    for _ in range(17):
        wakeline.event("one of many")
    [(prefix, _)] = collections.Counter(run.id[0] for run in store.runs()).most_common(1)
    with pytest.raises(wakeline.RunLookupError, match=f"ambiguous.*: {prefix}") as caught:
        store.get(prefix)
    assert caught.value.code == "ambiguous_run"


@pytest.mark.parametrize("name", [".", "missing", "notes.txt"])
def test_what_is_no_store_is_refused_and_left_alone(tmp_path, name):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(wakeline.StoreError, match="is not a wakeline store") as caught:
        wakeline.Store(tmp_path / name)
    assert caught.value.code == "not_a_store"
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_store_of_a_newer_format_is_refused_and_left_alone(project):
    project.python("import wakeline; wakeline.event('old')")
    database = project.store_dir / "wakeline.db"
    with contextlib.closing(sqlite3.connect(database)) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = database.read_bytes()

    with pytest.raises(wakeline.StoreError, match="Upgrade wakeline"):
        project.store()
    assert "Upgrade wakeline" in project.python("import wakeline; wakeline.event('new')").stderr
    assert database.read_bytes() == before


def test_to_dict_is_what_the_command_prints(store, three_runs, project):
    def printed(*arguments):
        return json.loads(
            project.cli(*arguments, "--json", env={"WAKELINE_DIR": store.path}).stdout
        )

    summaries = store.runs()
    assert [summary.to_dict() for summary in summaries] == printed("list")
    assert store.get(summaries[2].id).to_dict() == printed("show", summaries[2].id)


def test_a_store_sees_what_its_process_has_just_recorded(store):
    wakeline.event("first")
    assert wakeline.flush(30)
    reader = wakeline.Store()
    wakeline.event("second")
    assert reader.get().name == "second"
