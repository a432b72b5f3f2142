"""The reports that `check`, `scan` and `test` share, and their history in the store."""

import json
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import wakeline

AWKWARD = '<script>&"\x1b[31m\n::warning::50%,\uffff'
SECRET = "sk-proj-0123456789abcdefghijklmnopqrstuvwxyz"
FORMAT = Path(__file__).parents[1] / "formats/results-1.json"


def test_every_report_tells_the_same_and_keeps_text_as_text(conversation, project):
    runs = [conversation(["book"]), conversation(["book", AWKWARD], name=AWKWARD)]
    project.write("policy.yaml", f"\nallowed_tools: [book, {SECRET}]")
    files = ["--json=out/r.json", "--junit", "out/r.xml", "--html", "out/r.html", "--github"]

    done = project.cli("check", *runs, "--policy", "policy.yaml", *files, status=1)

    assert "[2/2] failed" in done.stderr
    assert "turn 1: question 1" in done.stdout
    assert "tool book (real)" in done.stdout
    [annotation] = [line for line in done.stdout.splitlines() if line.lstrip().startswith("::")]
    assert annotation.startswith("::error file=policy.yaml,line=2,title=failed%3A <script>")
    texts = {it.suffix: it.read_text() for it in (project.path / "out").iterdir()}
    for text in (done.stdout, done.stderr, *texts.values()):
        assert "\x1b" not in text
        assert SECRET not in text

    results = json.loads(texts[".json"])
    assert (results["passed"], results["summary"]) == (False, "1 passed, 1 failed")
    kept = json.loads(FORMAT.read_text())
    assert (results.keys(), results["cases"][1].keys()) == (kept.keys(), kept["cases"][0].keys())
    suites = ElementTree.fromstring(texts[".xml"])
    assert (suites.get("tests"), suites.get("failures")) == ("2", "1")
    assert suites.find(".//failure").get("message").startswith("failed: allowed_tools")
    tags, page = set(), HTMLParser()
    page.handle_starttag = lambda tag, _: tags.add(tag)
    page.feed(texts[".html"])
    assert "details" in tags
    assert not tags & {"script", "link", "img"}


def test_a_report_that_cannot_be_written_is_an_error_and_loses_no_other(conversation, project):
    conversation([])
    files = ["--junit", ".", "--html", "r.html"]
    done = project.cli("check", "--threshold", "50", *files, status=2)
    assert "check passed" in done.stdout
    assert "cannot write ." in done.stderr
    assert (project.path / "r.html").exists()


def test_results_are_kept_apart_from_runs_and_pruned_with_them(conversation, project, judged):
    run = conversation([])
    first, second = (judged("check", "--threshold", "50", status=0) for _ in range(2))

    assert second["cases"][0]["run"] == run
    store = wakeline.Store(project.store_dir)
    assert [it.id for it in store.runs()] == [run]
    history = store.runs(tag="wakeline:results")
    assert [it.id for it in history] == [second["id"], first["id"]]
    assert history[1].output["cases"] == first["cases"]
    project.cli("prune", "--older-than", "0s")
    assert store.runs(tag="wakeline:results") == []
