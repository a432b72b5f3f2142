"""`wakeline doctor` says what is there and what is wrong."""

import platform
import sys

import pytest

from store_files import doctor, noise


def test_it_reads_what_is_installed_and_runs_and_creates_nothing(project):
    project.write(".venv/pyvenv.cfg", "home = /usr/bin\nversion_info = 3.12.4.final.0\n")
    site = ".venv/lib/python3.12/site-packages"
    for name in ("openai-9.1.0", "pydantic_ai_slim-2.0", "left_pad-1.0"):
        project.write(f"{site}/{name}.dist-info/METADATA", "")
    project.write(f"{site}/openai/__init__.py", "open('ran', 'w')")
    project.write("node_modules/@openai/agents/package.json", '\ufeff{"version": "0.20.0"}')
    project.write("node_modules/ai/package.json", "broken")
    before = sorted(project.path.rglob("*"))

    report = doctor(project, env={"VIRTUAL_ENV": None})
    assert [tuple(package.values()) for package in report["captured"]] == [
        ("python", "openai", "9.1.0", "model calls"),
        ("python", "pydantic-ai-slim", "2.0", "agents and tools"),
        ("node", "@openai/agents", "0.20.0", "agents and tools"),
    ]
    assert (report["python"], report["store"], report["key"]) == ("3.12.4", None, "none")
    assert f"v{report['node']}\n" == project.run(["node", "--version"]).stdout
    assert sorted(project.path.rglob("*")) == before


def test_it_counts_runs_and_drops(project):
    project.python("""
        import os, wakeline
        deep = []
        for _ in range(10_000):
            deep = [deep]
        wakeline.event("cut", input=deep)
        with wakeline.run("died"):
            wakeline.flush(30)
            os._exit(0)
    """)
    printed = project.cli("doctor", env={"VIRTUAL_ENV": sys.prefix}).stdout
    for line in (
        f"Python     {platform.python_version()}",
        "intact: 2 runs",
        "1 run incomplete, 1 interrupted",
        "Nothing is wrong.",
    ):
        assert line in printed


def test_it_names_problems_with_the_key_and_the_settings(project, record):
    record(("a", {}, 1), env={"WAKELINE_KEY": "planted"})
    done = project.cli("doctor", env={"WAKELINE_KEY": "planted"})
    assert "opens the store" in done.stdout
    assert "planted" not in done.stdout
    assert doctor(project, env={"WAKELINE_KEY": "other"}, status=1)["key"] == "wrong"
    report = doctor(project, env={"WAKELINE_MAX_AEG": "1d"}, status=1)
    assert (report["ok"], report["key"]) == (False, "missing")
    assert "WAKELINE_MAX_AGE" in report["problems"][0]
    [problem] = doctor(project, "--dir", "runs.json/store", status=1)["problems"][-1:]
    assert "cannot write" in problem


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_it_names_files_that_others_can_open(project, record):
    record(("a", {}, 1))
    database = project.store_dir / "wakeline.db"
    database.chmod(0o644)
    assert str(database) in doctor(project, status=1)["store"]["loose_permissions"]


def test_a_broken_database_is_a_problem(project, record):
    record(("a", {}, noise(1, 100_000)))
    database = project.store_dir / "wakeline.db"
    whole = database.read_bytes()
    for broken in (whole[:-8192] + bytes(8192), whole[:-8192]):
        database.write_bytes(broken)
        assert "damaged" in doctor(project, status=1)["problems"][0]
