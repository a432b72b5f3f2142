"""What only a store on ClickHouse has: its URL, what reaches it, its schema, what it refuses."""

import json
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import httpx
import pytest

import wakeline
from clickhouse import CLUSTER
from provider import PATIENCE

TOKEN = "sk-proj-Zx81kQm4Tn7Vb2Lp9Rw3Yc6Hd5Jf0Gs"


def test_secrets_are_masked_and_content_sealed_before_they_leave(fleet, wire):
    with wakeline.run("open"):
        wakeline.event("said", input=f"in the clear {TOKEN}")
    assert fleet.names() == ["open"]
    sent = b"".join(wire.seen)
    assert b"in the clear" in sent
    assert TOKEN[8:].encode() not in sent

    wire.seen.clear()
    wakeline.configure(key="a passphrase")
    with wakeline.run("quokka", user="wombat", tags=["numbat"]) as run:
        wakeline.event("bilby", input="dingo", output="galah")
    assert fleet.names(user="wombat") == ["quokka"]
    assert fleet.names() == ["quokka", "open"]
    assert fleet.json("search", "galah", env={"WAKELINE_KEY": "a passphrase"})
    for word in (b"quokka", b"wombat", b"numbat", b"bilby", b"dingo", b"galah", b"passphrase"):
        assert word not in b"".join(wire.seen)

    assert "is sealed" in fleet.cli("list", status=2).stderr
    assert "wrong key" in fleet.cli("list", env={"WAKELINE_KEY": "other"}, status=2).stderr
    assert "is sealed" in fleet.python("import wakeline; wakeline.event('keyless')").stderr
    assert fleet.sql("SELECT count() FROM wakeline_starts FINAL") == "2"

    swap = "UPDATE body = outline WHERE words = '' SETTINGS mutations_sync = 2"
    fleet.sql(f"ALTER TABLE wakeline_chunks {swap}")
    with pytest.raises(wakeline.StoreError, match=f"tampered with.*prune {run.id}"):
        fleet.get(run.id)


def test_a_history_is_stored_once_and_a_missing_chunk_shows(fleet):
    messages = []
    with wakeline.run("long"):
        for n in range(20):
            messages.append({"role": "user", "content": f"{n} " * 500})
            wakeline.event("model", input={"messages": messages})
            assert n % 5 or wakeline.flush(PATIENCE)
    assert fleet.get().steps[-1].input == {"messages": messages}
    assert int(fleet.sql("SELECT sum(size) FROM wakeline_chunks")) < 1.3 * len(json.dumps(messages))

    lost = "position(body, '3 3 3 3') > 0 SETTINGS mutations_sync = 2"
    fleet.sql(f"ALTER TABLE wakeline_chunks DELETE WHERE {lost}")
    assert not fleet.get().complete
    assert not wakeline.Store().runs()[0].complete


def test_a_killed_process_runs_until_its_lease_ends(fleet):
    agent = fleet.project.start_python("""
        import sys, wakeline
        with wakeline.run("killed"):
            print(wakeline.flush(30), flush=True)
            sys.stdin.read()
    """)
    assert agent.stdout.readline() == "True\n"
    agent.kill()
    assert fleet.names(status="running") == ["killed"]
    with (
        wakeline.serve(open=False) as server,
        httpx.stream("GET", f"{server.url}v1/events", timeout=PATIENCE) as feed,
    ):
        fleet.sql("TRUNCATE TABLE wakeline_leases")
        told = next(line for line in feed.iter_lines() if line.startswith("data: "))
        assert json.loads(told[6:])["status"] == "interrupted"
    assert fleet.names(status="interrupted") == ["killed"]


def test_prune_leaves_nothing_of_a_run_not_even_what_comes_late(fleet):
    def rows():
        tables = ("chunks", "labels", "places", "starts")
        return [int(fleet.sql(f"SELECT count() FROM wakeline_{table}")) for table in tables]

    with wakeline.run("deleted", user="ann") as run:
        assert wakeline.flush(PATIENCE)
        fleet.sql("TRUNCATE TABLE wakeline_leases")
        assert fleet.json("prune", "--interrupted")["runs"] == [run.id]
        assert rows() == [0, 0, 0, 0]
        wakeline.event("late")
    assert fleet.names() == []
    assert rows()[0] > 0
    assert fleet.json("prune", "--older-than", "1d")["runs"] == []
    assert rows() == [0, 0, 0, 0]


def test_children_and_forks_follow_a_store_given_in_code(fleet):
    fleet.python(
        """
        import os, subprocess, sys, wakeline
        wakeline.configure(store=sys.argv[1])
        wakeline.instrument()
        store = wakeline.Store()
        with wakeline.run("parent"):
            subprocess.run([sys.executable, "-c", "import wakeline; wakeline.event('child')"])
            if (child := os.fork()) == 0:
                wakeline.event("fork", output=len(store.runs()))
                os._exit(not wakeline.flush(30))
            assert os.waitpid(child, 0)[1] == 0
        """,
        fleet.url,
        env={"WAKELINE_STORE": None},
    )
    assert [step.name for step in fleet.get().steps] == ["child", "fork"]
    assert not (fleet.project.store_dir / "wakeline.db").exists()


def test_commands_name_the_server_and_never_its_password(fleet):
    assert "nothing is recorded there yet" in fleet.cli("doctor").stdout
    assert fleet.json("list") == []
    wakeline.event("one")
    url = urlsplit(fleet.url)
    shown = url._replace(netloc=url.netloc.rpartition("@")[2]).geturl()
    assert fleet.json("config")["store"] == {"value": shown, "source": "WAKELINE_STORE"}
    health = fleet.json("doctor")["server"]
    assert (health["url"], health["runs"], health["spooled_bytes"]) == (shown, 1, 0)

    def said(*arguments, status=2, **variables):
        done = fleet.cli(*arguments, status=status, env=variables)
        for password in filter(None, [url.password, unquote(url.password or ""), "hunter"]):
            assert password not in done.stdout + done.stderr
        return " ".join((done.stdout + done.stderr).split())

    assert "only on the embedded store" in said("backup", "copy")
    assert "only on the embedded store" in said("rekey", WAKELINE_NEW_KEY="new")
    assert "do not prune ClickHouse" in said("doctor", status=1, WAKELINE_MAX_AGE="1d")
    wrong = shown.replace("://", "://nobody:hunter2@")
    assert "Authentication failed" in said("list", WAKELINE_STORE=wrong)
    for bad in ("postgres://a:hunter2@x/db", f"{wrong}`;--", "http://a:1/hunter2@127.0.0.1"):
        assert "WAKELINE_STORE must be" in said("list", WAKELINE_STORE=bad)
    assert "WAKELINE_STORE must be" in said("config", WAKELINE_STORE=f"{wrong}?x=1")

    # A folder that is named is the embedded store, above all for a command that deletes.
    fleet.python("import wakeline; wakeline.event('own')", env={"WAKELINE_STORE": "local"})
    assert [run.name for run in fleet.project.runs()] == ["own"]
    assert "Deleted 1 run" in said("--dir", "store", "prune", "--older-than", "0s", status=0)
    assert fleet.names() == ["one"]

    fleet.sql("INSERT INTO wakeline_format SELECT 2, ''")
    assert "has format 2, which is newer" in said("list")
    assert "which is newer" in fleet.python("import wakeline; wakeline.event('two')").stderr
    assert fleet.sql("SELECT count() FROM wakeline_starts FINAL") == "1"


def test_serve_passes_on_only_our_requests_from_those_with_its_key(fleet):
    key = "a-key-for-the-fleet-0123456789"
    url = fleet.serve(env={"WAKELINE_API_KEY": key})

    def said(store, *arguments):
        done = fleet.cli(*(arguments or ["list"]), env={"WAKELINE_STORE": store}, status=2)
        return " ".join(done.stderr.split())

    assert "needs its API key" in said(f"wakeline+{url}")
    assert "begin its URL with wakeline+" in said(url)
    keyed = url.replace("http://", f"wakeline+http://{key}@")
    assert "does not let its clients delete" in said(keyed, "prune", "latest")
    with httpx.Client(headers={"authorization": f"Bearer {key}"}) as client:
        for body in (b"", b"\x02\x7f", b"DROP TABLE wakeline_chunks"):
            assert client.post(f"{url}v1/store", content=body).status_code == 400
    embedded = fleet.serve(env={"WAKELINE_STORE": "local"})
    assert "has no ClickHouse" in said(f"wakeline+{embedded}")


def test_the_manuals_ttl_drops_old_days(fleet):
    wakeline.event("recent")
    assert fleet.names() == ["recent"]
    older = "SELECT * REPLACE (at - INTERVAL 40 DAY AS at, bitNot(run) AS run) FROM wakeline_chunks"
    fleet.sql(f"INSERT INTO wakeline_chunks {older}")
    assert fleet.names() == ["recent", "recent"]
    manual = (Path(__file__).parents[2] / "docs/fleet.md").read_text("utf-8")
    for statement in re.findall(r"^ALTER TABLE [^;]+", manual, re.M):
        fleet.sql(f"{statement} SETTINGS mutations_sync = 2")
    assert fleet.names() == ["recent"]
    assert fleet.sql("SELECT uniqExact(run) FROM wakeline_chunks") == "1"


def test_the_schema_of_a_cluster_is_written_read_and_pruned(fleet):
    if not fleet.engine.process:
        pytest.skip("the name of the other server's cluster is not known")
    fleet.use(f"{fleet.direct}?cluster={CLUSTER}")
    for user in ("ann", "bob"):
        with wakeline.run(user, user=user):
            wakeline.event("said", input=f"{user} was here")
    assert fleet.names(user="ann") == ["ann"]
    assert "Distributed" in fleet.sql("SHOW CREATE TABLE wakeline_chunks")

    # Only whoever creates the store needs to name the cluster.
    fleet.use(fleet.direct)
    assert [hit["run_name"] for hit in fleet.json("search", "bob was")] == ["bob"]
    assert len(fleet.json("prune", "--user", "bob")["runs"]) == 1
    assert fleet.get().steps[0].input == "ann was here"
    assert fleet.sql("SELECT uniqExact(run) FROM wakeline_chunks_local") == "1"
