"""Stores and settings of each released format open whole, and take new runs.

`MAKE_FIXTURES=1` writes the stores of the current format if they are missing. Those that are
committed never change.
"""

import json
import os
import shutil
import sqlite3
import sys
from pathlib import Path

import pytest

import wakeline
from provider import chat, chat_stream, failure
from wakeline.testing import expect

FORMATS = Path(__file__).parents[1] / "formats"
AGENT = Path(__file__).with_name("agent.py")
PASSPHRASE = "the fixture's passphrase"
REPLAY = """
    import agent, wakeline.testing
    [trip] = wakeline.Store().runs(name="trip")
    with wakeline.testing.replay(trip.id, strict=True):
        print(ascii(agent.agent()))
"""
REPLAYED = r"[('R63 to Troms\xf8', datetime.date(2026, 1, 5), b'\x00\x01'), 'Take R63.']"


def holds(now, then):
    """A later release may add members."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def shown(project):
    runs = json.loads(project.cli("list", "--json").stdout)
    return [json.loads(project.cli("show", run["id"], "--json").stdout) for run in runs]


def record(project, provider, fixture):
    provider.reply(chat("Let me look."), chat_stream("Take ", "R63."), failure(429, "slow down"))
    variables = {"OPENAI_BASE_URL": f"{provider.url}/v1", "WAKELINE_MASK_PERSONAL": 1}
    project.run([sys.executable, "agent.py"], env=variables)
    fixture.mkdir()
    (fixture / "runs.json").write_text(json.dumps(shown(project)) + "\n")


def is_to_make(fixture):
    return os.environ.get("MAKE_FIXTURES") and not fixture.exists()


def opens_whole(project, fixture):
    then = json.loads((fixture / "runs.json").read_text())
    assert [len(run["steps"]) for run in then] == [3, 3]
    assert holds(shown(project), then)
    read = f"""
        import {{ Store }} from "wakeline";
        console.log(JSON.stringify((await new Store().get("{then[1]["id"]}")).output));
    """
    assert json.loads(project.node(read).stdout) == "Take R63."
    assert project.python(REPLAY).stdout.strip() == REPLAYED
    assert holds(shown(project)[1:], then)
    found = json.loads(project.cli("list", "--user", "u1", "--tag", "beta", "--json").stdout)
    assert [run["id"] for run in found] == [then[1]["id"]]


@pytest.fixture(autouse=True)
def agent(project):
    shutil.copy(AGENT, project.path)
    project.env["OPENAI_API_KEY"] = "sk-fixture-0123456789abcdefghij"


@pytest.mark.parametrize("name", ["store-1", "store-1-sealed"])
def test_an_embedded_store(name, project, provider):
    fixture = FORMATS / name
    if "sealed" in name:
        project.env["WAKELINE_KEY"] = PASSPHRASE
    if is_to_make(fixture):
        record(project, provider, fixture)
        shutil.copy(project.store_dir / "wakeline.db", fixture)
        shutil.rmtree(project.store_dir)
    project.store_dir.mkdir(0o700)
    shutil.copy(fixture / "wakeline.db", project.store_dir)
    (project.store_dir / "wakeline.db").chmod(0o600)
    opens_whole(project, fixture)
    project.cli("doctor")

    with sqlite3.connect(project.store_dir / "wakeline.db") as database:
        database.execute("PRAGMA user_version = 1000")
    database.close()
    assert "Upgrade wakeline" in project.cli("list", status=2).stderr


def test_a_fleets_store(project, provider, engine):
    fixture = FORMATS / "fleet-1"
    project.env["WAKELINE_KEY"] = PASSPHRASE
    if is_to_make(fixture):
        project.env["WAKELINE_STORE"] = f"{engine.url}/{(database := engine.new_database())}"
        record(project, provider, fixture)
        (fixture / "tables.sql").write_text(";\n".join(dump(engine, database)) + "\n")
        shutil.rmtree(project.store_dir)
    database = engine.new_database()
    engine.sql(f"CREATE DATABASE IF NOT EXISTS {database}")
    for statement in (fixture / "tables.sql").read_text().split(";\n"):
        engine.sql(statement.replace("DATABASE.", f"{database}."), database)
    project.env["WAKELINE_STORE"] = f"{engine.url}/{database}"
    opens_whole(project, fixture)


def dump(engine, database):
    """The views come before the rows, and fill the indexes."""
    tables = f"SELECT create_table_query FROM system.tables WHERE database = '{database}'"
    made = engine.sql(f"{tables} ORDER BY engine = 'MaterializedView' FORMAT TSVRaw")
    yield from made.replace(f"{database}.", "DATABASE.").splitlines()
    for table in ("keys", "chunks", "format"):
        rows = engine.sql(
            f"SELECT hex(arrayStringConcat(groupArray(formatRowNoNewline('RowBinary', *)))) "
            f"FROM wakeline_{table}",
            database,
        )
        shape = f"SELECT name || ' ' || type FROM system.columns WHERE database = '{database}'"
        columns = engine.sql(
            f"{shape} AND table = 'wakeline_{table}' ORDER BY position FORMAT TSVRaw"
        )
        structure = ", ".join(columns.splitlines())
        values = f"format(RowBinary, $${structure}$$, unhex('{rows}'))"
        yield f"INSERT INTO DATABASE.wakeline_{table} SELECT * FROM {values}"


def test_a_snapshot(project):
    project.store_dir.mkdir(0o700)
    shutil.copy(FORMATS / "store-1/wakeline.db", project.store_dir)
    [trip] = project.runs(name="trip")
    if is_to_make(fixture := FORMATS / "snapshot-1.json"):
        expect(trip).matches_snapshot(fixture)
    file = project.path / "snapshot.json"
    file.write_bytes(fixture.read_text().replace("\n", "\r\n").encode("utf-16"))
    expect(trip).matches_snapshot(file)
    file.write_text('{"version": 2}')
    with pytest.raises(wakeline.WakelineError, match="format 2 is newer"):
        expect(trip).matches_snapshot(file)


def test_a_settings_file(project):
    shutil.copy(FORMATS / "settings-1.toml", project.path / "wakeline.toml")
    shutil.copy(FORMATS / "rules-1.json", project.path / "fixes.json")
    done = project.cli("config", "--json", env={"WAKELINE_DIR": None})
    settings = json.loads(done.stdout)
    unset = [name for name, it in settings.items() if "wakeline.toml:" not in it["source"]]
    assert (len(settings) - len(unset), done.stderr) == (30, "")
    assert settings["mask_patterns"]["value"] == [r"ORD-\d{6}"]
    assert settings["prices"]["value"] == {"acme-large": {"input": 2, "output": 8}}
    project.write("wakeline.toml", "version = 1000")
    assert "Upgrade wakeline" in project.cli("list", status=2).stderr
