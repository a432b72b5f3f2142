import json
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import openai
import pytest

import wakeline
from provider import PATIENCE, chat, chat_stream

ROOT = Path(__file__).parents[2]


class Client(httpx.Client):
    def __init__(self, url):
        super().__init__(base_url=url, timeout=PATIENCE)

    def json(self, path, **parameters):
        response = self.get(path, params=parameters or None)
        assert response.status_code == 200, response.text
        return response.json()

    def names(self, **parameters):
        return [run["name"] for run in self.json("v1/runs", **parameters)["runs"]]

    @contextmanager
    def events(self):
        """Gives a function that returns the next run in the feed that has these members."""
        with self.stream("GET", "v1/events") as response:
            assert response.headers["content-type"] == "text/event-stream"
            lines = response.iter_lines()

            def until(**members):
                for line in lines:
                    assert line != ":", f"the feed went quiet before {members}"
                    if line == "event: run":
                        run = json.loads(next(lines).removeprefix("data: "))
                        if members.items() <= run.items():
                            return run
                return None

            yield until


@pytest.fixture
def connect():
    with ExitStack() as stack:
        yield lambda url: stack.enter_context(Client(url))


@pytest.fixture
def serve(store, connect):
    """Starts a server in this process, and gives a client of it."""
    with ExitStack() as stack:

        def start(*folder, **options):
            return connect(stack.enter_context(wakeline.serve(*folder, open=False, **options)).url)

        yield start


@pytest.fixture
def command(project, connect):
    """Starts `wakeline serve`, and gives a client of it that has the process."""

    def start(*arguments, program=(sys.executable, "-m", "wakeline"), **options):
        process = project.start([*program, "serve", "--port=0", *arguments], **options)
        client = connect(process.stdout.readline().split()[-1])
        client.process = process
        return client

    return start


@pytest.fixture
def trip(store, provider):
    """A stored run with two model calls, a nested tool and a failed one."""
    client = wakeline.wrap(openai.OpenAI(base_url=f"{provider.url}/v1", api_key="none"))
    provider.reply(chat(tools=[("timetable", {"to": "Tromsø"})]), chat_stream("Take ", "R63."))

    @wakeline.tool
    def timetable(to):
        return [f"R63 to {to}"]

    @wakeline.tool
    def book(train):
        raise ValueError("sold out")

    messages = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "A train?"}]
    with wakeline.run("trip", session="s1", user="u1", request_id="r1", tags=["beta"]):
        client.chat.completions.create(model="gpt-4o", messages=messages)
        with wakeline.step("plan"):
            timetable("Tromsø")
        with suppress(ValueError):
            book("R63")
        messages.append({"role": "user", "content": "Well?"})
        list(client.chat.completions.create(model="gpt-4o", messages=messages, stream=True))
    return store.get()
