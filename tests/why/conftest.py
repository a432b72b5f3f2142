"""Scripted conversations through the real SDK, and an agent in each language for forks."""

import contextlib
import json
import sys
from pathlib import Path

import openai
import pytest

import wakeline
from provider import chat, json_reply

HERE = Path(__file__).parent


class Talk:
    """Records a run from a script, in which each entry is one of these.

    - A string: the user says it.
    - `(tool, arguments, result)`, with the model's words after them if it has any: the model calls
      a tool, which returns or raises the result.
    - A dictionary: the model's message, and its `finish` reason.
    - A function: it is given the messages, and may change them.
    """

    def __init__(self, provider, store):
        self.provider, self.store = provider, store
        self.client = wakeline.wrap(openai.OpenAI(base_url=f"{provider.url}/v1", api_key="none"))

    def __call__(self, *script, tags=(), **request):
        with contextlib.suppress(RuntimeError), wakeline.run("talk", tags=list(tags)) as run:
            self.play(script, **request)
        return self.store.get(run.id)

    def play(self, script, **request):
        messages = [{"role": "system", "content": "You help the members of a library."}]
        for entry in script:
            if isinstance(entry, str):
                messages.append({"role": "user", "content": entry})
            elif isinstance(entry, dict):
                message = {"role": "assistant", **entry}
                choice = {"finish_reason": message.pop("finish", "stop"), "message": message}
                self._ask(messages, json_reply({"choices": [choice]}), request)
            elif isinstance(entry, tuple):
                name, arguments, result, *words = entry
                self._ask(messages, chat(*words, tools=[(name, arguments)]), request)
                content = _use(name, arguments, result)
                messages.append({"role": "tool", "tool_call_id": "call_0", "content": content})
            else:
                entry(messages)

    def _ask(self, messages, reply, request):
        self.provider.reply(reply)
        body = {"model": "gpt-4o", "messages": messages, **request}
        reply = self.client.chat.completions.create(model="", messages=[], extra_body=body)
        messages.append(reply.choices[0].message.to_dict())


def _use(name, arguments, result):
    try:
        with wakeline.step(name, kind="tool", input=arguments) as step:
            if isinstance(result, Exception):
                raise result
            step.output = result
    except Exception as error:
        return f"Error: {error}"
    return json.dumps(result)


@pytest.fixture
def talk(provider, store, project):
    project.env["WAKELINE_DIR"] = str(store.path)
    return Talk(provider, store)


@pytest.fixture
def agent(project, provider):
    """Records `librarian.py` or `librarian.mjs`, and gives the run's id."""

    project.node("")

    def record(language="py", *arguments, status=0):
        project.env["MODEL_URL"] = f"{provider.url}/v1/chat/completions"
        program = sys.executable if language == "py" else "node"
        project.cli("run", "--", program, HERE / f"librarian.{language}", *arguments, status=status)
        return project.latest().id

    return record
