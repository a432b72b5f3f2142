"""What holds of every store: SQLite, ClickHouse, and ClickHouse through `wakeline serve`."""

import json
import sys
from contextlib import suppress

import httpx
import openai
import pytest

import wakeline
from interchange import samples
from provider import PATIENCE, chat, chat_stream

ODD = "it's \\ {x:String} \t'); DROP TABLE wakeline_chunks; --"
AGENT = """
    import openai, wakeline
    with wakeline.run("agent"):
        said = openai.OpenAI().chat.completions.create(
            model="gpt-4o", messages=[{"role": "user", "content": "Hello"}]
        )
        print(said.choices[0].message.content)
"""


def client(provider):
    return wakeline.wrap(openai.OpenAI(base_url=f"{provider.url}/v1", api_key="none"))


def test_runs_are_listed_filtered_and_counted(backend, provider):
    with wakeline.run("first", session="s1", user=ODD, tags=["beta"]) as first:
        provider.reply(chat("Hello", usage=(100, 10)))
        client(provider).chat.completions.create(model="gpt-4o", messages=[])
        assert backend.names(status="running") == ["first"]
        wakeline.annotate(tags=["late"])
        wakeline.event("book", kind="tool", output=1)
    with suppress(KeyError), wakeline.run("second", session="s1", request_id="r2") as second:
        raise KeyError("no seats")
    for n in range(30):
        with wakeline.run(f"filler {n}", tags=["beta"] * (n % 2)):
            pass

    assert backend.names() == [*(f"filler {n}" for n in reversed(range(30))), "second", "first"]
    assert backend.names(limit=2, tag="beta") == ["filler 29", "filler 27"]
    assert backend.names(session="s1") == ["second", "first"]
    assert backend.names(status="error", limit=1) == backend.names(request_id="r2") == ["second"]
    for condition in ({"user": ODD}, {"tag": "late"}, {"model": "gpt-4o"}, {"name": "first"}):
        assert backend.names(**condition) == ["first"]
    assert backend.names(session="s1", status="ok") == ["first"]
    assert backend.names(status="running") == backend.names(user="nobody") == []
    assert backend.names(limit=0) == []
    moment = backend.get(second.id).started_at
    assert backend.names(until=moment) == ["second", "first"]
    assert len(backend.names(since=moment)) == 31

    run = backend.get(first.id[:12])
    assert (run.tags, run.usage["input_tokens"], run.complete) == (["beta", "late"], 100, True)
    assert backend.json("show", first.id) == run.to_dict()
    [listed] = backend.json("list", "--name", "first")
    assert listed == {name: value for name, value in run.to_dict().items() if name != "steps"}
    assert backend.get().name == "filler 29"
    with pytest.raises(wakeline.RunLookupError, match="no run matches"):
        backend.get("0" * 32)
    digits = [run.id[0] for run in wakeline.Store().runs()]
    with pytest.raises(wakeline.RunLookupError, match="ambiguous"):
        backend.get(max(digits, key=digits.count))

    stats = backend.json("stats", "--by", "model")
    assert (stats["runs"], stats["errors"], stats["total"]["input_tokens"]) == (32, 1, 100)
    assert [(group["key"], group["count"]) for group in stats["groups"]] == [("gpt-4o", 1)]
    counted = backend.json("sql", "SELECT count(*) AS n FROM steps WHERE kind = 'tool'")
    assert counted == [{"n": 1}]


@pytest.mark.parametrize("key", [None, "a passphrase"])
def test_a_conversation_reads_back_and_is_searched(backend, provider, key):
    wakeline.configure(key=key)
    backend.project.env["WAKELINE_KEY"] = key
    model, messages, sent = client(provider), [], []
    with wakeline.run("long") as long:
        for n in range(8):
            messages.append({"role": "user", "content": f"Question {n} " + "about trains " * 40})
            provider.reply(chat(f"Answer {n}"))
            model.chat.completions.create(model="gpt-4o", messages=messages)
            sent.append(list(messages))
            assert n % 2 or wakeline.flush(PATIENCE)
        provider.reply(chat_stream("Take the Flå", "msbana tomor", "row"))
        stream = model.chat.completions.create(model="gpt-4o", messages=[], stream=True)
        assert wakeline.flush(PATIENCE)
        list(stream)
    with wakeline.run("short"):
        wakeline.event("note", input={"street": "Hauptstraße 5", "odd": ODD}, output=b"\0\xff")

    steps = backend.get(long.id).steps
    assert [step.input["messages"] for step in steps[:8]] == sent
    assert steps[8].llm.text == "Take the Flåmsbana tomorrow"

    def search(text):
        return [(hit["run_name"], hit["step"]) for hit in backend.json("search", text, status=None)]

    assert search("FLÅMSBANA  Tomorrow") == [("long", 8)]
    assert search("estion 3 abou") == [("long", 3)]
    assert search("hauptstrasse") == search(ODD) == [("short", 0)]
    assert search("tomorrow trains") == []


def test_each_language_records_reads_and_replays(backend, provider):
    backend.project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": "none"}
    provider.reply(chat("Good day"))
    script = backend.project.write("agent.py", AGENT)
    backend.cli("run", "--", sys.executable, script)
    recorded = backend.get()
    assert (recorded.status, recorded.steps[0].llm.text) == ("ok", "Good day")

    assert backend.cli("replay").stdout.startswith("Good day")
    replayed = backend.get()
    assert (replayed.parent, replayed.steps[0].source) == (recorded.id, "replay")

    printed = backend.node("""
        import { Store, event, run } from "wakeline";
        await run("from node", async () => event("seen", { output: 7 }));
        const store = new Store();
        console.log(JSON.stringify([(await store.runs()).length, await store.get()]));
    """).stdout
    assert json.loads(printed) == [3, backend.get().to_dict()]
    assert backend.get().steps[0].output == 7


def test_a_conversation_keeps_its_session_from_process_to_process(backend, provider):
    messages = [{"role": "user", "content": "Which train?"}]
    provider.reply(chat("R63"), chat("Booked"))
    client(provider).chat.completions.create(model="gpt-4o", messages=messages)
    first = backend.get()
    messages += [{"role": "assistant", "content": "R63"}, {"role": "user", "content": "Book it"}]
    backend.python(f"""
        import httpx, wakeline
        body = {{"model": "gpt-4o", "messages": {messages}}}
        wakeline.wrap(httpx.Client()).post("{provider.url}/v1/chat/completions", json=body)
    """)
    assert len(backend.names(session=first.id)) == 2


def test_prune_deletes_what_it_is_told_and_spares_what_runs(backend):
    for user in ("ann", "bob", "ann", "cy"):
        with wakeline.run(f"of {user}", user=user) as run:
            wakeline.event("said", input=f"{user} " * 300)

    def prune(*arguments):
        return backend.json("prune", *arguments, env=backend.admin)

    assert len(prune("--user", "ann", "--dry-run")["runs"]) == 2
    assert len(backend.names()) == 4
    assert len(prune("--user", "ann")["runs"]) == 2
    assert backend.names() == ["of cy", "of bob"]
    assert prune("--older-than", "1h")["runs"] == prune("--max-size", "1GB")["runs"] == []
    assert prune(run.id[:10])["runs"] == [run.id]
    with wakeline.run("open") as running:
        assert prune("--max-size", "1")["spared"] == [running.id]
    assert backend.names() == ["open"]
    assert "no run matches" in backend.cli("prune", run.id, env=backend.admin, status=2).stderr


def test_the_viewers_api_pages_and_tells_of_changes(backend):
    with (
        wakeline.serve(open=False) as server,
        httpx.Client(base_url=server.url, timeout=PATIENCE) as api,
        api.stream("GET", "v1/events") as feed,
    ):
        told = (json.loads(line[6:]) for line in feed.iter_lines() if line.startswith("data: "))
        assert api.get("v1/runs").json()["runs"] == []
        with wakeline.run("live") as run:
            assert next(told)["status"] == "running"
            assert api.get(f"v1/runs/{run.id}/steps").json()["steps"] == []
            wakeline.event("later")
        assert next(item for item in told if item["status"] == "ok")["step_count"] == 1
        assert len(api.get(f"v1/runs/{run.id}/steps").json()["steps"]) == 1

        for n in range(4):
            wakeline.event(str(n))
        assert wakeline.flush(PATIENCE)
        page = api.get("v1/runs", params={"limit": 3}).json()
        rest = api.get("v1/runs", params={"cursor": page["next"]}).json()
        assert [item["name"] for item in page["runs"] + rest["runs"]] == [*"3210", "live"]

        backend.cli("prune", run.id, env=backend.admin)
        assert api.get(f"v1/runs/{run.id}").status_code == 404


def test_an_import_arrives_once_and_again_after_it_was_pruned(backend):
    messages = [
        {"role": "user", "content": "Which train?"},
        {"role": "assistant", "content": "R63"},
    ]
    backend.project.write("chat.jsonl", json.dumps({"messages": messages}))
    for _ in range(2):
        backend.cli("import", "chat.jsonl")
    assert backend.json("stats")["runs"] == 1
    run = backend.get()
    assert [step.llm.text for step in run.steps] == ["R63"]

    backend.cli("export", "--all", "-o", "all.jsonl")
    backend.cli("prune", run.id, env=backend.admin)
    backend.cli("import", "all.jsonl")
    backend.cli("prune", "--user", "nobody", env=backend.admin)
    assert backend.get().to_dict() == run.to_dict()


def test_spans_are_taken_out_of_order_and_twice(backend):
    url = backend.serve()
    root, *steps = samples.trace(samples.genai)
    for span in [*reversed(steps), root, steps[0], root]:
        answer = httpx.post(
            f"{url}v1/traces", json=samples.request(span), timeout=PATIENCE, verify=False
        )
        assert (answer.status_code, answer.json()) == (200, {})
    assert backend.names(session="s1", name="support", status="ok") == ["support"]
    run = backend.get()
    assert [step.name for step in run.steps] == ["gpt-4o", "timetable", "gpt-4o"]
    assert (run.usage["input_tokens"], backend.json("stats")["runs"]) == (230, 1)

    backend.project.write("trace.json", samples.FILES["jaeger.json"][1])
    backend.project.write("cassette.yaml", samples.FILES["cassette.yaml"][1])
    reports = backend.json("import", "trace.json", "cassette.yaml", "cassette.yaml")
    assert [(it["runs"], it["unchanged"]) for it in reports] == [(0, 1), (1, 0), (0, 1)]
    assert backend.json("stats")["total"]["input_tokens"] == 460
