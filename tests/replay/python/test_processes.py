"""Rules hold with recording turned off, and follow work into threads and child processes."""

import contextlib
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import wakeline
from provider import chat
from wakeline.testing import ReplayMiss, mock, record, replay

CHILD = """
import sys, wakeline

@wakeline.tool
def search(query):
    open(sys.argv[1], "a").write("ran")
    return ("live", query)

print(search(sys.argv[2]))
"""


@pytest.fixture
def child(project):
    script, project.log = project.write("child.py", CHILD), project.write("log", "")
    return lambda query: subprocess.run(
        [sys.executable, script, project.log, query], capture_output=True, text=True
    ).stdout.strip()


def test_a_child_process_is_recorded_and_replayed(child, project, path):
    for rules in (record, replay):
        with rules(path) as run:
            assert child("a") == "('live', 'a')"
    assert ([step.source for step in run.steps], project.log.read_text()) == (["replay"], "ran")
    with pytest.raises(ReplayMiss, match="search"), replay(path):
        child("b")


def test_a_child_process_gets_mocks_of_plain_data(child):
    with mock(tools={"search": iter([{"hits": 1}, None])}):
        assert (child("a"), child("a")) == ("{'hits': 1}", "None")
    with pytest.raises(ReplayMiss, match="child process"), mock(tools={"search": len}):
        child("a")


def test_rules_follow_threads_and_nothing_does_after_the_block(store):
    search, seen = wakeline.tool("search")(lambda: "live"), []

    def in_threads():
        thread = threading.Thread(target=lambda: seen.append(search()))
        thread.start()
        thread.join()
        seen.append(pool.submit(search).result())

    with ThreadPoolExecutor(1) as pool:
        mock(tools={"search": "mocked"})(in_threads)()
        with wakeline.run("later") as run:
            in_threads()
    assert (seen, store.get(run.id).steps) == (["mocked"] * 2 + ["live"] * 2, [])


async def test_a_call_that_outlives_its_mock_does_not_go_live(ask, provider):
    with mock(llm="Hi"):
        late = wakeline.carry(ask)
    with contextlib.suppress(Exception):
        late()
    assert not provider.requests


def test_turning_recording_off_turns_no_rule_off(project, provider):
    provider.reply(chat("Hi"))
    script = """
        import sys, httpx, wakeline
        from wakeline.testing import expect, mock, record, replay

        @wakeline.tool
        def search():
            print("ran")

        def agent():
            search()
            body = {"model": "gpt-4o", "messages": [{"role": "user", "content": "Hello?"}]}
            reply = httpx.post(sys.argv[1] + "/v1/chat/completions", json=body).json()
            print(reply["choices"][0]["message"]["content"])

        for rules in (record("a.jsonl"), replay("a.jsonl"), mock("Mocked", {"search": 1})):
            with rules as run:
                agent()
            expect(run).tools(["search"])
    """
    done = project.python(script, provider.url, env={"WAKELINE_DISABLED": "1"})
    assert done.stdout.split() == ["ran", "Hi", "Hi", "Mocked"]
    assert not project.store_dir.exists()
