"""Capture levels: structure only, and per function."""

import sys

import pytest

from provider import chat, chat_stream

STRUCTURE = {"WAKELINE_CAPTURE": "structure"}


def test_equal_content_has_equal_hashes_within_a_store(project):
    python = "import wakeline; wakeline.event('a', input={'x': 1.0, 'y': 'é'}, output={'x': 2})"
    node = "import { event } from 'wakeline'; event('a', { input: { y: 'é', x: 1 }, output: {} })"
    project.python(python, env=STRUCTURE)
    project.node(node, env=STRUCTURE)
    [first], [second] = (run.steps for run in project.runs())
    assert first.input == second.input
    assert first.output != second.output

    project.store_dir = project.env["WAKELINE_DIR"] = project.path / "other"
    project.python(python, env=STRUCTURE)
    assert project.latest().steps[0].input != first.input


def test_structure_covers_inferred_tools_and_a_commands_arguments(project, provider, everything):
    provider.reply(
        chat(tools=[("find", {"who": "quist"})]), chat("quist"), chat_stream("qu", "ist")
    )
    agent = """
        import os, httpx

        def ask(messages):
            url = os.environ["URL"] + "/v1/chat/completions"
            return httpx.post(url, json={"model": "gpt-4o", "messages": messages})

        asked = ask([{"role": "user", "content": "Hi"}]).json()["choices"][0]["message"]
        ask([asked, {"role": "tool", "tool_call_id": "call_0", "content": "quist lives here"}])
        ask([])
    """
    project.write("agent", agent)
    env = {**STRUCTURE, "URL": provider.url}
    project.cli("run", "--", sys.executable, "agent", "quist", env=env)

    _, tool, whole, streamed = project.latest().steps
    assert (tool.name, tool.source, tool.output[:5]) == ("find", "inferred", "hash:")
    assert whole.output == streamed.output
    assert "quist" not in everything()


def test_a_replay_of_structure_says_why_it_cannot(project):
    project.python("import wakeline; wakeline.tool('a')(lambda: 1)()", env=STRUCTURE)
    project.cli("export", "-o", "run.jsonl")
    for command in (["replay"], ["proxy", "--port=0", "--replay", "run.jsonl"]):
        assert 'recorded with capture = "structure"' in project.cli(*command, status=2).stderr


@pytest.mark.parametrize("kind", ["tool", "llm"])
def test_a_function_keeps_its_values_out_of_errors_and_items(
    run_program, project, everything, kind
):
    python = """
        import contextlib, sys, wakeline

        word, kind = "qui" + "st", sys.argv[1]

        def fail(value):
            wakeline.annotate(error=f"slow for {word}")
            raise KeyError(word) from ValueError(word)

        def generate(value):
            yield word
            return word

        for options in ({"capture_input": False}, {"capture_output": False}):
            with contextlib.suppress(KeyError):
                value = 1 if "capture_output" in options else word
                wakeline.step(kind=kind, **options)(fail)(value)
        list(wakeline.step(kind=kind, capture_input=False, capture_output=False)(generate)(word))
    """
    node = """
        import { annotate, step } from "wakeline";

        const [word, kind] = ["qui" + "st", process.argv[2]];
        function fail() {
          annotate({ error: `slow for ${word}` });
          throw new RangeError(word, { cause: new Error(word) });
        }
        function* generate() {
          yield word;
          return word;
        }
        for (const options of [{ captureInput: false }, { captureOutput: false }])
          try {
            step("fail", { kind, ...options }, fail)("captureOutput" in options ? 1 : word);
          } catch {}
        [...step("generate", { kind, captureInput: false, captureOutput: false }, generate)(word)];
    """
    run_program(python, node, kind)

    *failed, generated = (step for run in reversed(project.runs()) for step in run.steps)
    assert generated.status == "ok"
    assert [step.error["type"] in ("KeyError", "RangeError") for step in failed] == [True, True]
    assert "quist" not in everything()
