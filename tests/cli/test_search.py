"""`wakeline search`, and its index."""

import base64
import json
import os
import random
import shutil
import sqlite3
import stat
import sys
from contextlib import closing, nullcontext, suppress

import pytest

import wakeline
from provider import chat, chat_stream


@pytest.fixture
def found(ask):
    return lambda *arguments: [hit["name"] for hit in ask.json("search", *arguments)]


@pytest.fixture
def index(store):
    return store.path / "cache/search-1.db"


def indexed(index):
    with closing(sqlite3.connect(f"file:{index}?mode=ro", uri=True)) as database:
        return {row[0].hex() for row in database.execute("SELECT id FROM runs")}


def record(name, text):
    with wakeline.run(name, input=text) as run:
        pass
    return run.id


def test_text_is_found_in_any_script_case_and_encoding(found, complete):
    with wakeline.run("run"):
        wakeline.event("chinese", output="我想订一张去北京的火车票")
        wakeline.event("cased", output="STRASSE İstanbul ΟΔΟΣ Любляна")
        wakeline.event("nested", output=json.dumps({"city": "上海 😀"}))
        wakeline.event("quoted", output=f"Context: {json.dumps('广州')}")
        wakeline.event("spaced", output='say "two\n  lines" AND 100%*')
        wakeline.event("data", kind="tool", input={"order_id": 987654})
        complete([{"role": "user", "content": "深圳"}], chat_stream("Trond", "heim"), stream=True)
        with suppress(ValueError), wakeline.tool("failed"):
            raise ValueError("no seats")
    for name, texts in {
        "chinese": ["北京", "票"],
        "cased": ["straße", "istanbul", "οδος", "ЛЮБЛЯ"],
        "nested": ["上海 😀"],
        "quoted": ["广州"],
        "spaced": ['"two lines" and 100%*', "%*"],
        "data": ["order_id", "987654", '{"order_id":987654}'],
        "gpt-4o": ["深圳", "trondheim"],
        "failed": ["ValueError: no seats"],
    }.items():
        for text in texts:
            assert found(text) == [name], text
    assert found("京北") == found("finish_reason") == []


def test_a_hit_says_where_and_what(ask):
    with wakeline.run("support") as run:
        wakeline.event("look", kind="tool", output="ß" * 50 + " the Needle\nhere")
    excerpt = "…" + "ß" * 19 + " the Needle here"
    hit = {"run": run.id, "run_name": "support", "step": 0, "kind": "tool", "name": "look"}
    assert ask.json("search", "needle") == [{**hit, "excerpt": excerpt}]
    text = f"{run.id[:8]}  support  step 0 tool look\n  {excerpt}\n"
    assert ask("search", "needle", "here").stdout == text
    assert "Nothing matches" in ask("search", "haystack").stdout
    assert "is empty" in ask("search", " ", status=2).stderr


def test_a_long_text_is_found_at_every_place_but_media_is_not(found):
    text = "".join(f"{n:05} " for n in range(1000))
    wakeline.event("long", output=text)
    wakeline.event("image", output=(image := base64.b64encode(random.randbytes(3000)).decode()))
    for start, length in [(2040, 16), (4090, 300), (5980, 20)]:
        assert found(text[start : start + length]) == ["long"]
    assert found(image[100:120]) == []


@pytest.mark.parametrize("in_one_run", [True, False])
def test_a_resent_message_is_one_hit(ask, store, complete, in_one_run):
    messages = [{"role": "user", "content": "To Narvik"}]
    with wakeline.run("chat") if in_one_run else nullcontext():
        for turn in range(8):
            complete(messages, chat(text := f"Reply {turn}"))
            messages += [{"role": "assistant", "content": text}, {"role": "user", "content": "On"}]
    calls = [(run.id, step.index) for run in store.runs()[::-1] for step in store.get(run.id).steps]
    for text, turn in ("narvik", 0), ("reply 3", 3):
        assert [(hit["run"], hit["step"]) for hit in ask.json("search", text)] == [calls[turn]]


def test_each_call_of_a_tool_is_a_hit(found):
    with wakeline.run("run"):
        for name in "ab":
            wakeline.event(name, kind="tool", input={"city": "Oslo"})
    assert found("oslo") == ["a", "b"]


def test_hits_are_newest_first_limited_and_filtered(ask, found):
    for n in range(22):
        record(f"run {n}", "needle")
    assert found("needle", "--limit=2") == ["run 21", "run 20"]
    assert found("needle", "--name=run 3") == ["run 3"]
    assert len(found("needle")) == 22
    assert "--limit" in ask("search", "needle").stdout.splitlines()[40]


def test_the_index_is_private_and_keeps_up_with_a_run_in_progress(found, index):
    with wakeline.run("going") as run:
        wakeline.event("early", output="needle")
        assert found("needle") == ["early"]
        wakeline.event("late", output="needle and thread")
        assert found("thread") == ["late"]
    assert indexed(index) == {run.id}
    assert [stat.S_IMODE(path.stat().st_mode) for path in (index.parent, index)] == [0o700, 0o600]
    before = index.read_bytes()
    assert found("needle") == ["early", "late"]
    assert index.read_bytes() != before
    before = index.read_bytes()
    assert found("needle") == ["early", "late"]
    assert index.read_bytes() == before


def test_only_the_build_shows_progress(ask, on_terminal, index):
    for _ in range(150):
        record("run", "hay")
    assert "indexing 150 runs" in ask("search", "needle").stderr
    assert ask("search", "needle").stderr == ""
    index.unlink()
    assert "\rindexing runs: 150 of 150\r" in on_terminal(80, "search", "needle")


def test_a_damaged_index_is_built_again(found, index):
    run = record("run", "needle")
    assert found("needle") == ["run"]
    whole = index.read_bytes()
    for damaged in b"", b"garbage" * 999, whole[:9000], whole[:8192].ljust(len(whole), b"\xff"):
        index.write_bytes(damaged)
        assert found("needle") == ["run"]
        assert indexed(index) == {run}


def test_a_cache_that_leads_elsewhere_is_not_used(found, index, tmp_path):
    record("run", "needle")
    assert wakeline.flush()
    (elsewhere := tmp_path / "elsewhere").mkdir()
    index.parent.symlink_to(elsewhere)
    assert found("needle") == ["run"]
    assert list(elsewhere.iterdir()) == []


def hits(project, text, **options):
    return [
        hit["name"] for hit in json.loads(project.cli("search", text, "--json", **options).stdout)
    ]


def note(project, name, **options):
    project.python(f"import wakeline; wakeline.event('{name}', output='needle')", **options)


@pytest.mark.skipif(os.geteuid() == 0, reason="nothing is read-only to root")
@pytest.mark.parametrize("has_index", [True, False])
def test_a_read_only_store_is_scanned(project, has_index):
    note(project, "old")
    if has_index:
        assert hits(project, "needle") == ["old"]
    note(project, "new")
    paths = [project.store_dir, *project.store_dir.rglob("*")]
    for path in paths:
        path.chmod(0o500)
    try:
        assert hits(project, "needle") == ["new", "old"]
    finally:
        for path in paths:
            path.chmod(0o700)


def test_a_sealed_store_is_searched_and_queried_without_a_cache(project):
    key = {"WAKELINE_KEY": "passphrase"}
    note(project, "secret", env=key)
    assert hits(project, "needle", env=key) == ["secret"]
    assert '"needle"' in project.cli("sql", "SELECT output FROM steps", env=key).stdout
    assert not (project.store_dir / "cache").exists()
    assert "is sealed" in project.cli("search", "needle", status=2).stderr


def test_an_index_of_another_state_of_the_store_is_not_trusted(project):
    database, copy = project.store_dir / "wakeline.db", project.path / "copy.db"
    note(project, "first")
    shutil.copy(database, copy)
    for name in "second", "third":
        note(project, name)
    assert hits(project, "needle") == ["third", "second", "first"]
    shutil.copy(copy, database)
    note(project, "restored")
    assert hits(project, "needle") == ["restored", "first"]
    database.unlink()
    note(project, "fresh")
    assert hits(project, "needle") == ["fresh"]


@pytest.fixture
def building(project, store):
    """A search that has begun to index, and the ids of the runs."""
    ids = [record("run", f"needle {n}") for n in range(2500)]
    assert wakeline.flush(60)
    command = [sys.executable, "-m", "wakeline", "--dir", store.path, "search", "needle"]
    search = project.start(command)
    assert "indexing" in search.stderr.readline()
    return search, ids


def test_runs_deleted_during_a_build_do_not_stay_in_the_index(building, project, store, index):
    search, ids = building
    project.run([*search.args[:-2], "prune", *ids[:2400]])
    assert search.communicate()[0].startswith(ids[-1][:8])
    assert not index.exists() or indexed(index) <= set(ids[2400:])


def test_a_killed_build_is_finished_by_searches_that_run_together(building, project, index):
    search, ids = building
    search.kill()
    search.wait()
    searches = [project.start([*search.args, "2499", "--json"]) for _ in range(2)]
    for other in searches:
        assert [hit["run"] for hit in json.loads(other.communicate()[0])] == ids[-1:]
    assert indexed(index) == set(ids)
