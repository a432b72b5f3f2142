"""Other tools' files become runs: each format, twice, damaged, and saved in other ways."""

import copy
import json
import sys

import anthropic
import openai
import pytest
import vcr

import store_files
import wakeline
from interchange import samples
from interchange.samples import (
    ANSWER,
    ARGUMENTS,
    FILES,
    MESSAGES,
    QUESTION,
    RESULT,
    SAVINGS,
    SECRET,
    SYSTEM,
    USAGES,
    lines,
)
from provider import chat, chat_stream
from wakeline.testing import ReplayMiss, replay


def file(name):
    return name, FILES[name][1]


def talk(text, **fields):
    said = [{"role": "user", "content": text}, {"role": "assistant", "content": "Yes"}]
    return {"messages": said, **fields}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_steps_masked_and_only_once(name, bring, project):
    first, again = bring(file(name), file(name))
    kind = FILES[name][0]
    assert (first["formats"], first["runs"], first["steps"], first["skips"]) == ([kind], 1, 3, [])
    assert (again["runs"], again["steps"], again["unchanged"]) == (0, 0, 1)

    [run] = project.runs()
    asks, tool, answers = run.steps
    assert (run.status, run.complete) == ("ok", True)
    assert [(step.kind, step.parent, step.status) for step in run.steps] == [
        (kind, None, "ok") for kind in ("llm", "tool", "llm")
    ]
    assert [(call["name"], call["arguments"]) for call in asks.llm.tool_calls] == [
        ("timetable", ARGUMENTS)
    ]
    assert (tool.name, tool.input, tool.output) == ("timetable", ARGUMENTS, RESULT)
    assert (answers.source, answers.llm.text) == ("imported", ANSWER)
    parts = [part["type"] for message in answers.llm.messages for part in message["parts"]]
    assert parts == ["text", "text", "tool_call", "tool_call_response"]
    assert answers.llm.messages[1]["parts"][0]["content"].startswith("Which train to Tromsø 🚆?")
    counted = (run.usage["input_tokens"], run.usage["output_tokens"])
    if kind == "transcript":
        assert (counted, run.cost_usd) == ((None, None), None)
    else:
        assert counted == tuple(map(sum, zip(*USAGES, strict=True)))
        assert run.cost_usd == pytest.approx((230 * 2.5 + 15 * 10) / 1e6)
        assert (asks.name, asks.llm.provider) == ("gpt-4o", "openai")
    stored = store_files.raw(project.store_dir) + store_files.decoded(project.store_dir)
    assert SECRET[-20:].encode() not in stored


@pytest.mark.parametrize("name", FILES)
def test_an_imported_run_replays(name, bring, project, store, provider):
    bring(file(name))
    project.cli("export", "-o", "imported.jsonl")
    client = openai.OpenAI(base_url=f"{provider.url}/v1", api_key="none")
    ran = []

    @wakeline.tool
    def timetable(to):
        ran.append(to)
        return RESULT

    with replay(project.path / "imported.jsonl", strict=True):
        said = client.chat.completions.create(model="gpt-4o", messages=MESSAGES[:2])
        [call] = said.choices[0].message.tool_calls
        result = timetable(**json.loads(call.function.arguments))
        function = {**samples.FUNCTION, "name": call.function.name}
        messages = [
            *MESSAGES[:2],
            {**MESSAGES[2], "tool_calls": [{**call.to_dict(), "function": function}]},
            {"role": "tool", "tool_call_id": call.id, "content": result},
        ]
        stream = client.chat.completions.create(model="gpt-4o", messages=messages, stream=True)
        text = "".join(part.choices[0].delta.content or "" for part in stream if part.choices)
    assert (text, provider.requests, ran) == (ANSWER, [], [])


def test_a_transcript_replays_for_any_api_and_misses_a_change(bring, project, store, provider):
    bring(file("openai.jsonl"))
    project.cli("export", "-o", recording := project.path / "imported.jsonl")
    client = anthropic.Anthropic(base_url=provider.url, api_key="none")

    def ask(system):
        return client.messages.create(
            model="claude-sonnet-4-5", max_tokens=9, system=system, messages=MESSAGES[1:2]
        )

    with replay(recording):
        [block] = ask(SYSTEM).content
    assert (block.type, block.name, block.input) == ("tool_use", "timetable", ARGUMENTS)
    with pytest.raises(ReplayMiss, match="Be wordy"), replay(recording):
        ask("Be wordy.")


def test_a_node_program_replays_an_imported_trace_by_command(bring, project, provider):
    bring(file("genai.json"))
    project.node("")
    script = project.write(
        "agent.mjs",
        f"""
        import OpenAI from "openai";
        const client = new OpenAI({{ baseURL: "{provider.url}/v1", apiKey: "none" }});
        const messages = {json.dumps(MESSAGES[:4])};
        const said = await client.chat.completions.create({{ model: "gpt-4o", messages }});
        console.log(said.choices[0].message.content, said.usage.prompt_tokens);
        """,
    )
    assert project.cli("replay", "--", "node", script).stdout.startswith(f"{ANSWER} 130\n")
    assert provider.requests == []


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_reads_the_same_however_it_was_saved(saving, bring, project):
    def read(folder, save):
        files = [(name, save(text)) for name, (_, text) in FILES.items()]
        # These share a trace's id, so each would add nothing to the one before.
        reports = bring(*files, env={"WAKELINE_DIR": project.path / folder})
        store = wakeline.Store(project.path / folder)
        steps = {run.id: store.get(run.id).steps for run in store.runs()}
        said = {id: [(step.name, step.output) for step in run] for id, run in steps.items()}
        return reports, said

    assert read("saved", SAVINGS[saving]) == read("clean", str.encode)


def test_a_cassette_that_vcrpy_wrote_is_imported(bring, project, provider):
    import requests

    provider.reply(chat("Hello"), chat_stream("Good", "bye"))
    for serializer in ("yaml", "json"):
        with vcr.use_cassette(project.path / f"c.{serializer}", serializer=serializer):
            body = {"model": "gpt-4o", "messages": [], "stream": serializer == "json"}
            requests.post(f"{provider.url}/v1/chat/completions", json=body)
    bring(project.path / "c.yaml", project.path / "c.json")
    assert sorted(run.steps[0].llm.text for run in project.runs()) == ["Goodbye", "Hello"]


def test_a_transcripts_other_fields_are_its_metadata(bring, project):
    fields = {"id": "c7", "outcome": "failure", "labels": [{"step": 1}], "user_id": "u1"}
    bring(("chats.jsonl", lines(talk("Well?", **fields, created_at="2025-03-01T08:00:00Z"))))
    run = project.latest()
    assert fields.items() <= run.metadata.items()
    assert (run.name, run.user, run.input, run.output) == ("c7", "u1", "Well?", "Yes")
    assert run.started_at.startswith("2025-03-01T08:00:00")


def test_results_are_paired_with_their_calls_when_ids_repeat_or_come_in_any_order(bring, project):
    def asks(*ids):
        calls = [{"id": id, "function": {"name": f"tool_{id}", "arguments": "{}"}} for id in ids]
        return {"role": "assistant", "tool_calls": calls}

    def result(id, content):
        return {"role": "tool", "tool_call_id": id, "content": content}

    messages = [asks("a", "b"), result("b", "2"), result("a", "1"), asks("a"), result("a", "3")]
    failing = copy.deepcopy(samples.ANTHROPIC)
    failing["messages"][2]["content"][0]["is_error"] = True
    bring(("chats.jsonl", lines({"id": "ids", "messages": [*messages, asks("c")]}, failing)))
    [run], [failed] = project.runs(name="ids"), project.runs(name="chats")
    assert [(step.name, step.output, step.status) for step in run.steps if step.kind == "tool"] == [
        ("tool_a", "1", "ok"),
        ("tool_b", "2", "ok"),
        ("tool_a", "3", "ok"),
        ("tool_c", None, "cancelled"),
    ]
    assert (failed.steps[1].status, failed.steps[1].error["message"]) == ("error", RESULT)


def test_what_python_writes_and_strict_json_forbids_is_read(bring, project):
    text = json.dumps(talk("half \ud83d, \0", score=float("nan"), big=2**70, top=float("inf")))
    bring(("odd.jsonl", text))
    run = project.latest()
    assert (run.input, run.metadata["score"]) == ("half \ufffd, \0", None)
    assert float(run.metadata["big"]) == 2.0**70


def test_secrets_and_personal_data_are_masked_wherever_they_stand(bring, project):
    failure = {"exception.message": f"bad key {SECRET}", "exception.stacktrace": f"at {SECRET}"}
    attributes = {
        "url.full": "https://ann:hunter2222@example.com/?api_key=opensesame1",
        "input.value": json.dumps({"password": "correct-horse"}),
        "user.id": "ann@example.com",
        "max_tokens": 77,
    }
    span = samples.span(
        2, f"with {SECRET}", attributes, events=[("exception", failure)], status={"code": 2}
    )
    fields = {"id": SECRET, "token": "b7Qx92LmZ04kTr81vWp3", "tags": [SECRET], "session": SECRET}
    text = lines(samples.request(span), talk("Hi", **fields), {"id": SECRET, "run_type": "llm"})
    [report] = bring(("mixed.jsonl", text), env={"WAKELINE_PROFILE": "production"})
    assert (report["runs"], report["skipped"]) == (2, 1)
    seen = store_files.raw(project.store_dir) + store_files.decoded(project.store_dir)
    seen += json.dumps(report).encode()
    hidden = [
        SECRET[-20:],
        "hunter2222",
        "opensesame1",
        "correct-horse",
        "b7Qx92LmZ04kTr81vWp3",
        "ann@",
    ]
    assert [text for text in hidden if text.encode() in seen] == []
    [failed] = project.runs(status="error")
    assert failed.steps[0].metadata["max_tokens"] == 77


def test_an_import_is_sealed_and_follows_the_capture_level(bring, project):
    bring(file("genai.json"), env={"WAKELINE_KEY": "a passphrase"})
    assert project.store(key="a passphrase").get().steps[2].llm.text == ANSWER
    assert "key" in project.cli("show", status=2).stderr

    bare = project.path / "bare"
    bring(*map(file, FILES), env={"WAKELINE_CAPTURE": "structure", "WAKELINE_DIR": bare})
    assert b"R63" not in store_files.decoded(bare)
    assert b"timetable" in store_files.decoded(bare)


def test_skipped_records_are_counted_and_located(project):
    good = [lines(talk(f"Question {n}")) for n in range(3)]
    bad = ['{"messages": [{"role": "us\n', "a title\n", '{"colour": "red"}\n', '{"messages": 7}\n']
    project.write("chats.jsonl", "".join([good[0], *bad[:2], good[1], "\n", *bad[2:], good[2]]))
    done = project.cli("import", "chats.jsonl")
    assert " ".join(done.stdout.split()) == (
        "chats.jsonl (transcript): imported 3 runs with 3 steps; 4 records skipped"
    )
    assert [line.split(": ")[1] for line in done.stderr.splitlines()] == [
        f"chats.jsonl:{line}" for line in (2, 3, 6, 7)
    ]
    assert "its messages are not a list" in done.stderr


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (b"", "holds no records"),
        (b"[]", "holds no records"),
        (b"name,score\nann,1\n", "not a JSON object"),
        (b'{"colour": "red"}', "not a recording, a conversation with messages"),
        (b'{"messages": []}', "no messages"),
        (b'{"messages": [{"role": "user", "content": "Troms\xf8"}]}', "not UTF-8"),
        (FILES["jaeger.json"][1][:900].encode(), "ends before its JSON does"),
        (SAVINGS["gzip"](FILES["openai.jsonl"][1])[:-30], "gzip data is damaged"),
        (b"PK\x03\x04", "ZIP archive"),
        (b"interactions:\n- request: [\n", "not a valid cassette"),
        (FILES["browser.har"][1].replace("chat/completions", "files").encode(), "calls a model"),
        (b'{"wakeline": 99, "steps": 0}\n', "newer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_with_nothing_usable_is_an_error_that_says_why(content, why, project):
    (project.path / "file").write_bytes(content)
    done = project.cli("import", "file", status=2)
    assert (why in done.stderr, done.stdout) == (True, ""), done.stderr
    assert not project.store_dir.exists()


def test_a_bad_file_does_not_stop_the_others(bring, project):
    missing, folder, good = bring("nowhere.json", ".", file("openai.jsonl"), status=2)
    assert ("nowhere.json" in missing["error"], "folder" in folder["error"]) == (True, True)
    assert (good["error"], len(project.runs())) == (None, 1)


def test_standard_input_is_read_by_the_node_command(project):
    command = project.start(["node", samples.NODE_COMMAND, "import", "-"])
    assert "imported 1 run with 3 steps" in command.communicate(FILES["langfuse.json"][1])[0]
    assert (project.latest().name, project.latest().session) == ("support", "s1")


def test_export_all_and_import_move_a_store_without_loss(bring, project, provider):
    provider.reply(chat(tools=[("book", {})]), chat_stream("Take ", "R63."), chat("Hello"))
    project.env |= {"OPENAI_BASE_URL": f"{provider.url}/v1", "OPENAI_API_KEY": SECRET}
    script = project.write(
        "agent.py",
        f"""
        import datetime, openai, wakeline
        ask = openai.OpenAI().chat.completions.create

        @wakeline.tool
        def book(card):
            return (datetime.date(2026, 1, 5), b"\\0\\xff")

        with wakeline.run("trip", session="s1", user="u1", request_id="r1", tags=["beta"]):
            messages = [{{"role": "user", "content": {QUESTION!r}}}]
            ask(model="gpt-4o", messages=messages)
            with wakeline.step("plan"):
                assert book({{"password": "hunter22"}})[0].year == 2026
            list(ask(model="gpt-4o", messages=messages * 2, stream=True))
        """,
    )
    project.cli("run", "--", sys.executable, script)
    project.cli("replay")
    project.cli("feedback", "--score", "0.5")
    project.python(
        """
        import os, wakeline
        wakeline.event("cut", output=(lambda deep: deep(deep, 150))(
            lambda deep, n: [deep(deep, n - 1)] if n else []))
        with wakeline.run("killed"), wakeline.step("in flight"):
            wakeline.flush()
            os._exit(0)
        """
    )
    bring(*map(file, ["genai.json", "cassette.yaml", "anthropic.json"]))
    before = [run.to_dict() for run in project.runs()]
    assert {(run["status"], run["complete"]) for run in before} >= {
        ("interrupted", True),
        ("ok", False),
    }

    project.cli("export", "--all", "-o", "all.jsonl")
    [back] = bring("all.jsonl")
    assert (back["runs"], back["unchanged"]) == (0, len(before))
    project.store_dir = project.env["WAKELINE_DIR"] = project.path / "elsewhere"
    moved, again = bring("all.jsonl", "all.jsonl")
    assert (moved["runs"], again["runs"], again["steps"]) == (len(before), 0, 0)
    assert [run.to_dict() for run in project.runs()] == before
    assert project.cli("export", "--all").stdout == (project.path / "all.jsonl").read_text()

    provider.close()
    original = next(run for run in before if run["name"] == "trip" and not run["parent"])
    project.cli("replay", original["id"], "--", sys.executable, script)
