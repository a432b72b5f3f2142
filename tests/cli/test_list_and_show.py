"""`wakeline list` and `wakeline show`, as real processes from both packages."""

import fcntl
import json
import os
import pty
import re
import sqlite3
import struct
import subprocess
import termios
from contextlib import closing, suppress

import pytest

import wakeline


@pytest.fixture
def command(program, store):
    return [*program, "--dir", store.path]


@pytest.fixture
def cli(command, project):
    def cli(*arguments, **options):
        assert wakeline.flush()
        return project.run([*command, *arguments], **options)

    return cli


def record(name="support", **options):
    with wakeline.run(name, **options) as run:
        with wakeline.step("plan", kind="agent"):
            wakeline.event("search", kind="tool", input={"query": "火车 😀"}, output=[1])
            with suppress(ValueError), wakeline.tool("book"):
                raise ValueError("no seats")
        usage = {"input_tokens": 120, "output_tokens": 18}
        wakeline.event(
            "model", kind="llm", output={"text": "Hi", "model": "gpt-4o", "usage": usage}
        )
    return run.id


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_show_draws_the_tree(cli):
    record()
    text = re.sub(r"  [\d.]+m?s\b", "", cli("show").stdout)
    assert text.startswith("support  ok  4 steps  120→18 tokens  $0.00048\n")
    assert text.split("\n\n")[1].splitlines() == [
        "├─ 0 agent plan",
        "│  ├─ 1 tool search",
        '│  │    in  {"query":"火车 😀"}',
        "│  │    out [1]",
        "│  └─ 2 tool book  error",
        "│       ValueError: no seats",
        "└─ 3 llm model  120→18 tokens  $0.00048",
        "     out Hi",
    ]


def test_json_is_what_the_store_gives(cli, store):
    first, second = record("first"), record("second")
    shown = cli("show", first[:10], "--json").stdout
    assert "火车 😀" in shown
    assert json.loads(shown) == store.get(first).to_dict()
    listed = json.loads(cli("list", "--json").stdout)
    assert [run["id"] for run in listed] == [second, first]
    assert listed[1] == {k: v for k, v in json.loads(shown).items() if k != "steps"}


def test_list_limits_and_filters(cli):
    ids = [record(f"run {n}", tags=["odd"] * (n % 2)) for n in range(22)]
    lines = cli("list").stdout.splitlines()
    assert len(lines) == 22
    assert re.fullmatch(rf"{ids[-1][:8]}  ok .* 4 +138 +\$0.00048  run 21", lines[1])
    assert "--limit" in lines[-1]
    assert len(json.loads(cli("list", "--json").stdout)) == 22
    odd = json.loads(cli("list", "--json", "--tag", "odd", "--since", "1h", "--limit", "2").stdout)
    assert [run["name"] for run in odd] == ["run 21", "run 19"]
    assert "No run matches" in cli("list", "--status", "error").stdout
    assert '"soon" is not a time' in cli("list", "--since", "soon", status=2).stderr


def test_an_unknown_run_and_an_ambiguous_prefix_are_named(cli):
    ids = [record() for _ in range(17)]
    prefix = max("0123456789abcdef", key=[run_id[0] for run_id in ids].count)
    ambiguous = cli("show", prefix, status=2)
    assert "ambiguous" in ambiguous.stderr
    assert min(run_id for run_id in ids if run_id[0] == prefix) in ambiguous.stderr
    for name in ("0" * 32, "nothing", "%", ""):
        unknown = cli("show", name, status=2)
        assert (unknown.stdout, f'no run matches "{name}"' in unknown.stderr) == ("", True)


def test_a_folder_that_is_no_store_is_refused_and_left_alone(cli, store):
    assert "no such folder" in cli("list", status=2).stderr
    assert not store.path.exists()
    store.path.mkdir()
    (store.path / "notes.txt").write_text("mine")
    assert "is not a wakeline store" in cli("show", status=2).stderr
    assert [path.name for path in store.path.iterdir()] == ["notes.txt"]


def test_a_newer_store_is_neither_read_nor_written(project):
    project.python("import wakeline; wakeline.event('old')")
    with closing(sqlite3.connect(project.store_dir / "wakeline.db")) as database:
        database.execute("PRAGMA user_version = 99")
    before = contents(project.store_dir)
    for done in (
        project.cli("list", status=2),
        project.python("import wakeline; wakeline.event('new')"),
        project.node("import { event } from 'wakeline'; event('new')"),
    ):
        [line] = done.stderr.splitlines()
        assert "format 99" in line
        assert "Upgrade wakeline" in line
    assert contents(project.store_dir) == before


def test_before_any_run_nothing_is_created(project):
    unset = {"WAKELINE_DIR": None}
    assert "No runs yet" in project.cli("list", env=unset).stdout
    assert project.cli("list", "--json", env=unset).stdout == "[]\n"
    assert "no runs" in project.cli("show", env=unset, status=2).stderr
    assert list(project.path.iterdir()) == []


def test_recorded_control_characters_are_harmless(cli):
    hostile = "a\x1b[2J\r\x07\x9b\u202eb"
    with suppress(ValueError), wakeline.run(hostile, tags=[hostile], input=hostile):
        wakeline.event(hostile, output=hostile)
        raise ValueError(hostile)
    for text in (cli("show").stdout, cli("list").stdout, cli("show", hostile, status=2).stderr):
        assert "[2J" in text
        assert not re.search("[\x1b\r\x07\x9b\u202e]", text)


@pytest.mark.parametrize("no_color", ["", "1"])
def test_on_a_terminal_lines_fit_and_colour_can_be_refused(command, no_color):
    record("x" * 100)
    assert wakeline.flush()
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 40, 0, 0))
    env = {"PATH": os.environ["PATH"], "TERM": "xterm", "NO_COLOR": no_color}
    subprocess.run([*command, "show"], stdout=terminal, env=env, check=True)
    os.close(terminal)
    output = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as file:
        while part := file.read(4096):
            output += part
    assert (b"\x1b[" in output) == (not no_color)
    assert max(map(len, re.sub(r"\x1b\[\d+m", "", output.decode()).splitlines())) == 40


def test_a_closed_pipe_is_no_error(command, project):
    wakeline.event("large", output="x" * 1_000_000)
    assert wakeline.flush()
    process = project.start([*command, "show", "--json"])
    process.stdout.close()
    assert (process.wait(), process.stderr.read()) == (0, "")
