"""`wakeline backup` makes a store of one moment."""

import json
import sys

import pytest

import wakeline
from store_files import doctor, raw, sql


def test_a_backup_beside_a_writer_is_a_whole_private_store(project):
    writer = project.start_python("""
        import itertools, wakeline
        for n in itertools.count():
            with wakeline.run("job", request_id=n):
                wakeline.event("work", input=[n] * 200)
            wakeline.flush(30)
    """)
    project.wait_for(lambda run: int(run.request_id) > 20)
    copied = json.loads(project.cli("backup", "copies/it's ?1", "--json").stdout)
    assert writer.poll() is None
    writer.kill()

    copy = project.path / "copies/it's ?1"
    assert sorted(path.name for path in copy.iterdir()) == [".gitignore", "wakeline.db"]
    if sys.platform != "win32":
        assert {path.stat().st_mode & 0o77 for path in (copy, *copy.iterdir())} == {0}
    runs = wakeline.Store(copy).runs()
    assert [int(run.request_id) for run in reversed(runs)] == list(range(copied["runs"]))
    assert sql(copy, "SELECT * FROM pragma_journal_mode, pragma_auto_vacuum") == [("wal", 2)]
    project.python("import wakeline; wakeline.event('more')", env={"WAKELINE_DIR": copy})
    assert doctor(project, "--dir", copy)["store"]["runs"] == copied["runs"] + 1


def test_a_sealed_store_is_copied_without_its_key_and_stays_sealed(project, record):
    record(("planted name", {}, 1), env={"WAKELINE_KEY": "key"})
    assert "sealed" in project.cli("backup", "copy").stdout
    copy = project.path / "copy"
    assert b"planted" not in raw(copy)
    with pytest.raises(wakeline.StoreKeyError):
        wakeline.Store(copy)
    assert wakeline.Store(copy, key="key").get("latest").name == "planted name"


def test_nothing_is_overwritten(project, record):
    assert "nothing was recorded" in project.cli("backup", "copy", status=2).stderr
    record(("a", {}, 1))
    notes = project.write("taken/notes.txt", "mine")
    for place in (notes, notes.parent, project.store_dir):
        assert "overwrites nothing" in project.cli("backup", place, status=2).stderr
    assert "cannot back up to" in project.cli("backup", notes / "copy", status=2).stderr
    assert raw(notes.parent) == b"mine"
    (project.path / "copy").mkdir()
    assert project.cli("backup", "copy").stdout.startswith("Copied 1 run ")


def test_a_backup_put_back_under_a_writer_takes_its_runs(project, listener):
    say = listener()
    assert say("before")
    project.cli("backup", "copy")
    assert say("lost")
    project.store_dir.rename(project.path / "old")
    (project.path / "copy").rename(project.store_dir)
    assert say("after")
    assert [run.name for run in project.runs()] == ["after", "before"]
