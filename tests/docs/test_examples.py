"""Every Python, JavaScript and shell example of the manual runs, and so does the demo."""

import os
import re
import sys
from pathlib import Path

import pytest

from provider import chat

ROOT = Path(__file__).parents[2]
# The README's shell commands build, or are the tour below.
PAGES = {ROOT / "README.md": "python|js", **dict.fromkeys(ROOT.glob("docs/*.md"), "python|js|sh")}
EXAMPLES = [
    pytest.param(*block.groups(), id=f"{page.stem}-{number}")
    for page, languages in sorted(PAGES.items())
    for number, block in enumerate(
        re.finditer(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    )
]


@pytest.mark.parametrize(("language", "source"), EXAMPLES)
def test_the_example_runs(language, source, project, provider):
    provider.handler = lambda _: chat("Hello to you")
    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}
    project.env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if language == "sh":
        project.write("agent.py", "import wakeline; wakeline.event('hello')")
        project.write("agent.js", "")
        project.python(project.path / "agent.py")
        done = project.run(["sh", "-ec", source])
    else:
        done = (project.python if language == "python" else project.node)(source)
    assert "wakeline: recording" not in done.stderr


def test_the_readmes_tour_runs_on_its_own_agent(project, provider):
    provider.handler = lambda _: chat("Take R63.")
    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}
    project.env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    project.env["XDG_STATE_HOME"] = project.path / "state"
    readme = (ROOT / "README.md").read_text("utf-8")
    project.write("agent.py", re.search(r"```python\n(.*?)```", readme, re.S)[1])
    for line in re.search(r"```sh\n(wakeline .*?)```", readme, re.S)[1].splitlines():
        # That agent does not survive a tool that fails.
        project.run(["sh", "-c", line], status=int(" scan " in line), timeout=180)
    assert "search" in (project.path / "policy.yaml").read_text()


def test_links_between_pages_lead_somewhere():
    for page in [*PAGES, ROOT / "ARCHITECTURE.md"]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_demo_records_the_same_tree_in_each_language(project):
    printed = project.python(ROOT / "examples/demo.py").stdout
    assert printed.count("3 tool book") == 2
    runs = project.runs()
    assert [run.name for run in runs] == ["python-agent", "node-agent", "python-agent"]
    assert {step.source for step in runs[0].steps} == {"replay"}
    for run in runs:
        assert [step.kind for step in run.steps] == ["llm", "tool", "llm", "tool", "llm"]
        assert run.output == "You have seat 4-17 on R63."
