"""The one-file report, as an HTML parser reads it. The viewer's tests open it in a browser."""

import json
import sys
from html.parser import HTMLParser

import wakeline

MARKUP = "</script><script>alert(1)</script><!-- <script> </SCRIPT \u2028 <img src=x>"


class Report(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.data = [], None
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        if self.data is None and self.tags and self.tags[-1][1].get("id") == "data":
            self.text, self.data = text, json.loads(text)

    def steps(self):
        """With the shared messages put back."""
        for step in self.data["steps"]:
            shared = (step.get("llm"), "messages"), (step["input"], step.pop("input_shared", None))
            for holder, name in shared:
                if holder and name:
                    holder[name] = [self.data["messages"][number] for number in holder[name]]
            yield step


def export(project, store):
    run = store.get()
    project.cli("export", "--dir", store.path, "--format=html", "-o", "report.html")
    return run, Report((project.path / "report.html").read_text("utf-8"))


def test_it_holds_the_whole_run_and_each_message_once(trip, project, store, serve):
    _, report = export(project, store)
    api = serve()
    assert report.data["run"] == api.json("v1/runs/latest")
    assert report.data["outline"] == api.json("v1/runs/latest/steps")["steps"]
    # Once as it was sent, and once in the normal form.
    assert report.text.count("Be brief.") == 2
    assert list(report.steps()) == trip.to_dict()["steps"]


def test_recorded_markup_stays_data(project, store):
    with wakeline.run(MARKUP, tags=[MARKUP]):
        wakeline.event(MARKUP, input={MARKUP: [{"text": MARKUP}]}, output=MARKUP)
    run, report = export(project, store)
    assert "<" not in report.text
    assert [tag for tag, _ in report.tags if tag in ("script", "img")] == ["script", "script"]
    assert report.data["run"]["name"] == MARKUP
    assert list(report.steps()) == run.to_dict()["steps"]
    [policy] = [it["content"] for _, it in report.tags if "http-equiv" in it]
    assert policy.startswith("default-src 'none';")
    assert "connect-src" not in policy


def test_run_writes_all_that_a_failing_command_did(project):
    source = """
        import wakeline
        for name in ("first", "second"):
            with wakeline.run(name):
                wakeline.event("inside")
        raise SystemExit(7)
    """
    script = project.write("agent.py", source)
    project.cli("run", "--html", "out/report.html", "--", sys.executable, script, status=7)
    data = Report((project.path / "out/report.html").read_text("utf-8")).data
    assert [step["name"] for step in data["outline"]] == ["inside", "second", "inside"]
    assert (data["run"]["status"], data["run"]["step_count"]) == ("error", 3)


def test_run_says_why_there_is_no_report(project):
    assert "cannot write ." in project.cli("run", "--html=.", "--", "true", status=2).stderr
    off = project.cli("run", "--html=a.html", "true", env={"WAKELINE_DISABLED": 1}, status=2)
    assert "was not recorded" in off.stderr
