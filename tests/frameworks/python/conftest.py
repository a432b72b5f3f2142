"""Runs a program under `wakeline run`, in an environment that holds the real frameworks."""

import json
import re
import socketserver
import textwrap
import threading
from dataclasses import replace
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples/frameworks/python"
OFFLINE = {
    "ANONYMIZED_TELEMETRY": "false",
    "CREWAI_DISABLE_TELEMETRY": "true",
    "CREWAI_DISABLE_TRACKING": "true",
    "CREWAI_DISABLE_VERSION_CHECK": "true",
    "CREWAI_TESTING": "true",
    "CREWAI_TRACING_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "HF_HUB_OFFLINE": "1",
    "LANGCHAIN_TRACING_V2": "false",
    "LANGSMITH_TRACING": "false",
    "LANGSMITH_TRACING_V2": "false",
    "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
    "LITELLM_LOCAL_AUTOROUTER_PRESETS": "True",
    "LITELLM_LOCAL_BLOG_POSTS": "True",
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "LITELLM_LOCAL_POLICY_TEMPLATES": "True",
    # Otherwise it reads the `.env` of the folders above its own.
    "LITELLM_MODE": "PRODUCTION",
    "OPENAI_AGENTS_DISABLE_TRACING": "1",
    "OTEL_SDK_DISABLED": "true",
}


class Trap(socketserver.StreamRequestHandler):
    """The proxy for all but loopback. It forwards nothing, and notes what was asked of it."""

    def handle(self):
        self.server.requests.append(self.rfile.readline())


class Recorded:
    """What a program printed, and its one run."""

    def __init__(self, stdout, run, stderr=""):
        self.stdout, self.stderr, self.run, self.steps = stdout, stderr, run, run.steps

    def outline(self):
        """The steps that are not inside a tool, which a replay answers whole."""

        def is_inside_tool(step):
            above = None if step.parent is None else self.steps[step.parent]
            return above is not None and (above.kind == "tool" or is_inside_tool(above))

        return sorted((s.kind, s.name, s.status) for s in self.steps if not is_inside_tool(s))

    def named(self, name):
        return [step for step in self.steps if step.name == name]

    def assert_tree(self, expected, *, sort=False):
        """A line for each step: `kind name [status]: input -> output`, under its parent.

        `sort` orders siblings by their text, for those that run at once.
        """
        tree = "\n".join(self._below(None, sort))
        assert tree == textwrap.dedent(expected).strip(), f"recorded:\n{tree}"

    def _below(self, parent, sort):
        trees = [
            [_line(step), *(f"  {line}" for line in self._below(step.index, sort))]
            for step in self.steps
            if step.parent == parent
        ]
        return [line for tree in (sorted(trees) if sort else trees) for line in tree]


def _line(step):
    if step.kind == "llm":
        said = step.llm.text or ", ".join(f"{call['name']}()" for call in step.llm.tool_calls)
        return f"llm{_status(step)}: {said}"
    head = f"{step.kind} {step.name}{_status(step)}: {_brief(step.input)}"
    return f"{head} -> {step.error['type'] if step.error else _brief(step.output)}"


def _status(step):
    words = [word for word in (step.source, step.status) if word not in ("live", "ok")]
    return "".join(f" [{word}]" for word in words)


def _brief(value):
    """JSON without quotes or null fields. A LangChain message holds ids, and shows as its type."""
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value))}]"
    if not isinstance(value, dict):
        return value if isinstance(value, str) else json.dumps(value)
    if "additional_kwargs" in value:
        return f"<{value['type']}>"
    if "page_content" in value:
        return f"<{value['page_content']}>"
    fields = (f"{key}={_brief(item)}" for key, item in value.items() if item is not None)
    return f"{{{', '.join(fields)}}}"


class Frameworks:
    examples = EXAMPLES

    def __init__(self, project, provider):
        self.project, self.provider = project, provider

    def example(self, name, *arguments, replies=(), environment="agents", compare=True):
        """Record an example. With `compare`, it must print and ask the same without wakeline.

        It must also replay.
        """
        path = EXAMPLES / name
        assert "wakeline" not in path.read_text("utf-8").lower()
        recorded = self._record(environment, [path, *arguments], replies)
        if compare:
            asked = [request.json for request in self.provider.requests]
            self._script(replies)
            plain = self.project.run([_python(environment), path, *arguments])
            assert recorded.stdout == plain.stdout
            assert asked == [request.json for request in self.provider.requests]
        self.check_replay(recorded)
        return recorded

    def check_replay(self, recorded):
        """With no key and no provider, the program must print the same and take the same steps."""
        replayed = self.replay(recorded, env={"OPENAI_API_KEY": None, "ANTHROPIC_API_KEY": None})
        assert replayed.stdout == recorded.stdout
        live = [s for s in replayed.steps if s.kind in ("llm", "tool") and s.source != "replay"]
        assert all("handoff" in step.metadata for step in live), live
        assert replayed.outline() == recorded.outline()

    def replay(self, recorded, *options, replies=(), status=0, env=None):
        self._script(replies)
        command = ["replay", recorded.run.id, *options, "--", *self.command]
        done = self.project.cli(*command, timeout=180, status=status, env=env)
        assert "cannot record" not in done.stderr
        assert len(self.provider.requests) == len(replies), done.stderr
        return Recorded(done.stdout, self.project.latest(), done.stderr)

    def program(self, source, *arguments, replies=(), environment="agents"):
        path = self.project.write("program.py", source)
        return self._record(environment, [path, *arguments], replies)

    def standalone(self, *sources, arguments=(), environment="agents"):
        """Run a program that imports wakeline itself, and calls no provider."""
        path = self.project.write("program.py", "".join(map(textwrap.dedent, sources)))
        env = {"PYTHONPATH": ROOT / "bindings-python"}
        done = self.project.run([_python(environment), path, *arguments], env=env, timeout=180)
        assert "cannot record" not in done.stderr
        assert not self.provider.requests

    def _record(self, environment, arguments, replies):
        self._script(replies)
        self.command = [_python(environment), *arguments]
        done = self.project.cli("run", "--", *self.command, timeout=180)
        assert "cannot record" not in done.stderr
        [run] = self.project.runs()
        calls = [step for step in run.steps if step.kind == "llm"]
        assert len(calls) == len(self.provider.requests) == len(replies)
        if replies:
            tokens = run.usage["input_tokens"], run.usage["output_tokens"]
            assert tokens == (12 * len(replies), 5 * len(replies))
        assert run.complete
        return Recorded(done.stdout, run)

    def _script(self, replies):
        self.provider.requests.clear()
        self.provider.reply(*(_with_own_ids(reply, n) for n, reply in enumerate(replies)))


def _with_own_ids(reply, number):
    """Frameworks take messages or calls that share an id for the same one."""

    def renumber(part):
        return re.sub(rb'"((?:call|fc|msg|resp)_|chatcmpl-)(\d+)"', rb'"\g<1>%d_\2"' % number, part)

    body = reply.body
    return replace(
        reply, body=renumber(body) if isinstance(body, bytes) else [*map(renumber, body)]
    )


def _python(environment):
    python = ROOT / f".venv-{environment}/bin/python"
    if not python.exists():
        pytest.fail(f"{python.parents[1].name} is missing: run `make test`, which creates it")
    return python


@pytest.fixture
def frameworks(project, provider, tmp_path):
    with socketserver.TCPServer(("127.0.0.1", 0), Trap) as trap:
        trap.requests = []
        threading.Thread(target=trap.serve_forever, args=[0.01], daemon=True).start()
        proxy = f"http://127.0.0.1:{trap.server_address[1]}"
        project.env |= OFFLINE | {
            # Without bytecode, importing a framework takes many times as long as its test.
            "PYTHONDONTWRITEBYTECODE": None,
            "HOME": str(tmp_path),
            "XDG_DATA_HOME": str(tmp_path),
            "http_proxy": proxy,
            "https_proxy": proxy,
            "no_proxy": "127.0.0.1",
            "OPENAI_BASE_URL": f"{provider.url}/v1",
            "OPENAI_API_KEY": "none",
            "ANTHROPIC_BASE_URL": provider.url,
            "ANTHROPIC_API_KEY": "none",
        }
        yield Frameworks(project, provider)
        trap.shutdown()
    assert not trap.requests, "a framework tried to reach beyond loopback"
