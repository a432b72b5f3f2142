"""Runs of a booking agent made in this process, and the command's JSON about them."""

import json

import pytest

import wakeline


@pytest.fixture
def judged(project):
    """Runs a command with --json, and gives its results."""

    def run(command, *arguments, status, **options):
        return json.loads(
            project.cli(command, "--json", *arguments, status=status, **options).stdout
        )

    return run


@pytest.fixture
def conversation(project):
    """Records a run with a turn for each list of tools, in the project's store."""
    wakeline.configure(dir=project.store_dir)

    def say(messages, text):
        usage = {"input_tokens": 100, "output_tokens": 10}
        asked = {"model": "gpt-4o", "messages": messages}
        wakeline.event("gpt-4o", kind="llm", input=asked, output={"text": text, "usage": usage})

    def record(*turns, name="support", train="R63"):
        with wakeline.run(name) as run:
            messages = []
            for number, tools in enumerate(turns, 1):
                messages.append({"role": "user", "content": f"question {number}"})
                say(messages, "Let me see.")
                for tool in tools:
                    wakeline.event(
                        tool, kind="tool", input={"train": train}, output={"seat": "4-17"}
                    )
                messages.append({"role": "tool", "tool_call_id": "1", "content": "4-17"})
                say(messages, f"answer {number}")
            run.output = "You have seat 4-17."
        assert wakeline.flush(30)
        return run.id

    return record
