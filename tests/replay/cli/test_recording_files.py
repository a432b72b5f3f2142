"""Recordings as files: what they keep, and how a damaged or resaved one is read."""

import json
from pathlib import Path

import pytest

import wakeline

FIXTURE = Path(__file__).parents[2] / "formats/recording-1.jsonl"


def test_a_recording_shows_as_its_run_does(agents, project):
    project.cli("run", "--", *agents["node"], "Book it, with password=hunter22. " * 20)
    project.cli("export", "-o", "book.jsonl")
    shown = json.loads(project.cli("show", "book.jsonl", "--json").stdout)
    assert shown == project.latest().to_dict()
    assert shown["steps"][2]["masked"] == ["/input/messages/0/content"]
    text = (project.path / "book.jsonl").read_text()
    assert (text.count("Book it"), text.count("\n"), "hunter22" in text) == (20, 4, False)
    assert project.cli("export", "book.jsonl").stdout == text


def test_the_first_format_opens(store):
    wakeline.event("so that there is a store")
    run = store.get(str(FIXTURE))
    assert [step.kind for step in run.steps] == ["llm", "tool", "llm"]
    assert (run.steps[2].llm.text, run.usage["input_tokens"]) == ("Seat 4-17.", 24)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_it_reads_however_it_was_saved(project, encoding):
    text = "\r\n" + FIXTURE.read_text("utf-8").replace("\n", "\r\n\r\n")
    (project.path / "saved.jsonl").write_bytes(text.encode(encoding))
    assert project.cli("export", "saved.jsonl").stdout == FIXTURE.read_text("utf-8")


@pytest.mark.parametrize(
    ("damage", "line", "cause"),
    [
        (lambda lines: [], 1, "it is empty"),
        (lambda lines: lines[1:], 1, 'its first line lacks "wakeline": 1'),
        (lambda lines: lines[:3], 3, "it ends after 2 steps, and its first line says 3"),
        (lambda lines: [*lines[:3], lines[3][:50]], 4, "EOF while parsing"),
        (lambda lines: [*lines[:2], lines[3]], 3, "the step with index 1 belongs here"),
        (lambda lines: [*lines[:2], "<<<<<<< HEAD", *lines[2:]], 3, "expected value"),
        (lambda lines: [*lines[:2], lines[2].replace("output", "outptu")], 3, "unknown field"),
        (lambda lines: [*lines[:2], lines[2].replace("{", '{"parent":1,', 1)], 3, "its parent is"),
        (
            lambda lines: [*lines[:3], lines[3].replace('"step":0', '"step":7')],
            4,
            "it continues no",
        ),
    ],
)
def test_a_damaged_recording_is_refused_with_its_file_and_line(project, damage, line, cause):
    project.write("bad.jsonl", "\n".join(damage(FIXTURE.read_text("utf-8").splitlines())))
    done = project.cli("replay", "bad.jsonl", "--", "echo", "ran", status=2)
    assert done.stderr.startswith(f"wakeline: bad.jsonl:{line}: this recording is damaged: {cause}")
    assert done.stdout == ""


def test_a_newer_format_is_refused(project):
    project.write("new.jsonl", '{"wakeline": 2, "novelty": true}')
    assert "has format 2, which is newer" in project.cli("show", "new.jsonl", status=2).stderr
