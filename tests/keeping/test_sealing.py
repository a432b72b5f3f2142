"""What a key hides, how it is changed, and what happens to a store that was changed by hand."""

import json
import shutil
import sys

import pytest
import zstandard

import wakeline
from provider import chat
from store_files import blocks, doctor, fragments, noise, raw, remaining, sql

KEY = {"WAKELINE_KEY": "old key"}


def test_with_a_key_no_planted_text_is_in_any_file(project, provider, listener):
    provider.handler = lambda _: chat("planted reply")
    project.env |= KEY
    assert listener()("planted listener")
    project.node(
        """
        import { annotate, run, tool, wrapFetch } from "wakeline";
        const ids = { user: "planted user", session: "planted session", tags: ["planted tag"] };
        const messages = [{ role: "user", content: "planted" }];
        const request = { method: "POST", body: JSON.stringify({ model: "planted", messages }) };
        const url = `${process.argv[2]}/v1/chat/completions?planted`;
        await run("planted run", ids, async () => {
          annotate({ metadata: { planted: "planted" } });
          await (await wrapFetch()(url, request)).text();
          try { tool("planted tool", () => { throw new Error("planted"); })("planted"); } catch {}
        });
        """,
        provider.url,
        "planted argument",
    )
    assert project.store(key="old key").get("latest").steps[0].llm.text == "planted reply"
    content = raw(project.store_dir)
    assert (project.store_dir / "wakeline.db-wal").stat().st_size > 0
    assert b"planted" not in content
    assert zstandard.FRAME_HEADER not in content
    if sys.platform != "win32":
        paths = [project.store_dir, *project.store_dir.rglob("*")]
        assert {path.stat().st_mode & 0o77 for path in paths} == {0}


@pytest.mark.parametrize(("key", "message"), [(None, "is sealed"), ("other", "wrong key")])
def test_a_wrong_or_missing_key_writes_and_deletes_nothing(project, record, key, message):
    record(("first", {}, 1), env=KEY)
    before = raw(project.store_dir)
    env = {"WAKELINE_KEY": key, "WAKELINE_NEW_KEY": "new", "WAKELINE_MAX_SIZE": 1}
    for done in (
        project.python("import wakeline; wakeline.event('plain')", env=env),
        project.node("import { event } from 'wakeline'; event('plain')", env=env),
        project.cli("prune", "latest", env=env, status=2),
        project.cli("rekey", env=env, status=2),
    ):
        assert done.stderr.count(message) == 1
    assert raw(project.store_dir) == before


def test_after_rekey_the_old_key_opens_nothing_not_even_for_a_running_writer(project, listener):
    folder, say = project.store_dir, listener(env=KEY)
    assert say("before")
    [(salt, wrapped)] = sql(folder, "SELECT salt, secret FROM store")
    (project.path / "new.key").write_bytes("new key\r\n".encode("utf-16"))
    for _ in range(2):
        project.cli("rekey", "--new-key-file", "new.key", env=KEY)

    assert remaining(folder, fragments(wrapped) | {salt}) == set()
    assert not say("after")
    assert "wrong key" in say.process.communicate()[1]
    assert "wrong key" in project.cli("list", env=KEY, status=2).stderr
    assert [run.name for run in project.store(key="new key").runs(name="before")] == ["before"]
    assert doctor(project, env={"WAKELINE_KEY_FILE": "new.key"})["store"]["runs"] == 1


def test_the_new_key_is_never_an_argument_and_never_empty(project, record):
    record(("a", {}, 1))
    project.write("empty", "\n")
    for arguments, message in [
        ([], "WAKELINE_NEW_KEY"),
        (["new key"], "unexpected argument"),
        (["--new-key-file", "empty"], "must hold the new key"),
        (["--new-key-file", "missing"], "cannot read missing"),
    ]:
        assert message in project.cli("rekey", *arguments, status=2).stderr
    assert project.latest().name == "a"


@pytest.mark.parametrize("key", [None, "old key"], ids=["unsealed", "partly sealed"])
def test_rekey_seals_the_earlier_runs(project, record, key):
    folder, env = project.store_dir, {"WAKELINE_KEY": key}
    record(*[("early", {"user": "ada"}, noise(n, 40_000)) for n in range(10)])
    plain = [*blocks(folder), bytes(12) + sql(folder, "SELECT secret FROM store")[0][0]]
    record(("late", {"user": "ada"}, 1), env=env)
    report = doctor(project, env=KEY, status=1)
    assert report["store"]["unsealed_runs"] == (10 if key else 11)
    assert "wakeline rekey" in report["problems"][0]
    (folder / "index.db").write_text("planted")

    done = project.cli("rekey", "--json", env={**env, "WAKELINE_NEW_KEY": "new"})
    assert json.loads(done.stdout) == {"sealed_runs": 10 if key else 11}
    assert remaining(folder, {b"planted"}.union(*map(fragments, plain))) == set()
    assert not any(data.startswith(zstandard.FRAME_HEADER) for data in blocks(folder))
    store = project.store(key="new")
    inputs = [store.get(run.id).steps[0].input for run in reversed(store.runs(user="ada"))]
    assert inputs == [*(noise(n, 40_000) for n in range(10)), 1]
    project.cli("prune", "--name", "late", env={"WAKELINE_KEY": "new"})
    assert doctor(project, env={"WAKELINE_KEY": "new"})["store"]["unsealed_runs"] == 0


@pytest.fixture
def sealed(project):
    """Two runs of several chunks, with a block for each chunk."""
    project.env |= KEY
    project.python(
        """
        import os, sys, wakeline
        for name, text in zip("ab", sys.argv[1:]):
            with wakeline.run(name):
                for step in ("first", "second"):
                    wakeline.event(step, input=text)
                    wakeline.flush(30)
            wakeline.flush(30)
        os._exit(0)
        """,
        noise("a", 3000),
        noise("b", 3000),
    )
    sql(project.store_dir, "PRAGMA wal_checkpoint")
    return project.store_dir


SECOND = "(SELECT id FROM blocks ORDER BY id LIMIT 1 OFFSET 1)"
STOPS_READING = [
    "UPDATE blocks SET data = CAST(x'00' || substr(data, 1, length(data) - 1) AS BLOB)",
    f"UPDATE blocks SET data = (SELECT data FROM blocks WHERE id = {SECOND}) WHERE id = 0",
    f"DELETE FROM blocks WHERE id = {SECOND}",
    "DELETE FROM blocks WHERE id = (SELECT max(id) FROM blocks)",
    "UPDATE blocks SET entries = entries + 1",
    f"DELETE FROM chunks WHERE entry = {SECOND}",
    "DELETE FROM chunks WHERE entry = (SELECT max(entry) FROM chunks)",
    f"UPDATE chunks SET run = (SELECT max(n) FROM runs) WHERE entry = {SECOND}",
    "UPDATE chunks SET head = 0",
    "UPDATE runs SET status = 'error'",
    "UPDATE runs SET priced_usd = 0",
    "UPDATE store SET salt = NULL",
    "UPDATE store SET salt = NULL, secret = zeroblob(32)",
    # Moves the place from which entries are sealed.
    "UPDATE store SET head = CAST(substr(head, 1, 1) || x'7e' || substr(head, 3) AS BLOB)",
]
HIDES_RUNS = ["DELETE FROM runs WHERE n = (SELECT max(n) FROM runs)", "DELETE FROM labels"]


def test_a_store_that_was_changed_by_hand_is_reported(project, sealed):
    assert doctor(project)["ok"]
    for n, statement in enumerate(STOPS_READING + HIDES_RUNS):
        copy = shutil.copytree(sealed, project.path / f"copy{n}")
        sql(copy, statement)
        if statement in STOPS_READING:
            with pytest.raises(wakeline.StoreError, match="tampered with"):
                read_all(copy)
        if statement in HIDES_RUNS or n % 4 == 0:
            report = doctor(project, "--dir", copy, status=1)
            assert "tampered with" in report["problems"][0], statement


def read_all(folder):
    store = wakeline.Store(folder, key="old key")
    return [store.get(run.id) for run in store.runs()]


def test_without_its_marker_a_sealed_store_takes_no_plain_text(project, sealed):
    sql(sealed, "UPDATE store SET salt = NULL, secret = zeroblob(32)")
    before = raw(sealed)
    for key in ("old key", None):
        done = project.python("import wakeline; wakeline.event('x')", env={"WAKELINE_KEY": key})
        assert "tampered with" in done.stderr
    assert raw(sealed) == before


def test_a_piece_that_was_pointed_elsewhere_is_not_built_on(project, record, sealed):
    sql(sealed, "UPDATE pieces SET entry = 0")
    record(("again", {}, noise("b", 3000)))
    assert read_all(sealed)[0].steps[0].input == noise("b", 3000)


def test_damaged_runs_can_be_deleted(project, record, sealed):
    sql(sealed, "UPDATE blocks SET data = zeroblob(99) WHERE id = 0")
    record(("later", {}, 1))
    project.cli("prune", *doctor(project, status=1)["store"]["damaged_runs"])
    assert doctor(project)["ok"]
    assert [run.name for run in read_all(sealed)] == ["later"]
