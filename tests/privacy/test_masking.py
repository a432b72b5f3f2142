"""What the rules mask is nowhere in the store or an export, and the rest is as it was."""

import json
from dataclasses import replace

import pytest

from provider import chat, chat_stream

# Records what `values.json` holds in every place that there is. It exits without closing the
# store, which leaves the write-ahead log in place.
PYTHON = """
    import contextlib, json, os, httpx, wakeline

    given = json.load(open("values.json"))

    def fail():
        raise ValueError(given["error"]) from KeyError(given["stack"])

    with wakeline.run("all", user=given["user"], metadata=given["metadata"]):
        client = wakeline.wrap(httpx.Client())
        for _ in range(2):
            client.post(given["url"], headers=given["headers"], json=given["body"])
        wakeline.tool(given["name"])(lambda value: value)(given["value"])
        with contextlib.suppress(ValueError):
            wakeline.tool(fail)()
    assert wakeline.flush(30)
    os._exit(0)
"""
NODE = """
    import { readFileSync } from "node:fs";
    import { flush, run, tool, wrapFetch } from "wakeline";

    const given = JSON.parse(readFileSync("values.json", "utf8"));
    // Node's fetch refuses a URL with a user part.
    const send = wrapFetch((url, init) => fetch(String(url).replace(/\\/\\/.*?@/, "//"), init));
    await run("all", { user: given.user, metadata: given.metadata }, async () => {
      const init = { method: "POST", headers: given.headers, body: JSON.stringify(given.body) };
      for (const _ of [1, 2]) await (await send(given.url, init)).text();
      tool(given.name, ({ value }) => value)({ value: given.value });
      const fail = () => {
        throw new Error(given.error, { cause: new Error(given.stack) });
      };
      try {
        tool("fail", fail)();
      } catch {}
    });
    await flush();
    process.kill(process.pid, "SIGKILL");
"""
PLACES = "header query login error stack name metadata command nested response reply delta"


@pytest.fixture
def record(project, provider, run_program):
    """Records with `text(place)` in each place, and returns the run."""

    def record(text, value=None, env=None):
        whole, delta = chat(text("reply")), text("delta")
        provider.reply(
            replace(whole, headers={**whole.headers, "x-echo": text("response")}),
            chat_stream(*(delta[at : at + 3] for at in range(0, len(delta), 3))),
        )
        login = f"//app:{text('login')}@" if env is None else "//app:x@"
        content = json.dumps({"result": json.dumps({"note": text("nested")})})
        values = {
            "url": f"{provider.url.replace('//', login)}/v1/chat/completions?q={text('query')}",
            "headers": {"x-note": text("header")},
            "body": {"model": "gpt-4o", "messages": [{"role": "user", "content": content}]},
            "metadata": {"note": text("metadata")},
            "user": "u1",
            "value": value,
            **{place: f"bad {text(place)}" for place in ("error", "stack", "name")},
        }
        project.write("values.json", json.dumps(values))
        done = run_program(PYTHON, NODE, text("command"), env=env, status=None)
        assert done.stderr == ""
        assert (project.store_dir / "wakeline.db-wal").stat().st_size > 0
        return project.latest()

    return record


def test_a_secret_is_masked_in_every_place(record, everything):
    planted = {place: f"Zq81{place}Xw04RtYb72VcNp59Hd" for place in PLACES.split()}
    run = record(lambda place: f"sk-{planted[place]}", {"password": "correct horse"})

    assert run.steps[1].llm.text.startswith("sk-MASKED")
    held = everything()
    assert [secret for secret in [*planted.values(), "horse"] if secret in held] == []


def test_personal_data_and_the_users_own_are_masked_in_every_place(record, everything, project):
    project.write(
        "wakeline.toml",
        r"""
        profile = "production"
        mask_keys = ["born"]
        mask_patterns = ['EMP-\d{6}', 'Project Falcon']
        mask_except = ["help@shop.example"]
        """,
    )
    own = ["4111 1111 1111 1111", "DE89370400440532013000", "123-45-6789", "203.0.113.42"]
    own += ["+47 22 33 44 55", "Project Falcon"]
    value = {"born": "1984-03-07", "own": own, "kept": "help@shop.example"}
    run = record(lambda place: f"quist.{place}@mail.example,EMP-204817", value, env={})

    tool = run.steps[2]
    assert tool.output == tool.input["value"]
    assert tool.output["kept"] == "help@shop.example"
    assert run.steps[0].llm.usage["input_tokens"] == 12
    assert run.steps[0].output["created"] == 1_700_000_000
    assert run.to_dict()["steps"][0]["http"]["url"].count("@127.0.0.1:") == 1
    held = everything()
    hidden = [*own, "quist", "204817", "1984-03-07", "Falcon"]
    assert [text for text in hidden if text in held] == []
    assert "quist" not in run.steps[1].llm.text


@pytest.mark.parametrize("profile", ["development", "production"])
def test_what_only_resembles_a_secret_is_left_alone(record, profile):
    prose = "I forgot my password. The password: it should be long"
    value = {
        "max_tokens": 1024,
        "token_count": 4155552671,
        "author": "Ann Lee",
        "properties": {"password": {"type": "string"}},
        "order_number": "4111111111111111",
        "numbers": ["4111111111111112", 1700000000000, "2026-01-05T10:00:00+01:00", 1299.99],
        "version": "10.20.30.40",
        "text": prose,
    }
    env = {"WAKELINE_PROFILE": profile}
    run = record(lambda place: prose if place in ("reply", "delta") else place, value, env)

    assert run.steps[2].output == value
    assert [step.llm.text for step in run.steps[:2]] == [prose, prose]


def test_the_default_rules_alter_no_message_of_real_conversations(corpus, project):
    path = corpus / "trajectories/tool-agents.jsonl"
    program = """
        import json, sys, wakeline

        with wakeline.run("corpus"):
            for line in open(sys.argv[1], encoding="utf-8"):
                wakeline.event("conversation", input=json.loads(line)["messages"])
    """
    project.python(program, path, env={"WAKELINE_ON_FULL": "block"})
    sent = [json.loads(line)["messages"] for line in path.read_text("utf-8").splitlines()]
    assert [step.input for step in project.latest().steps] == sent


def test_structure_keeps_no_content_in_any_place(record, everything, project):
    env = {"WAKELINE_CAPTURE": "structure"}
    run = record(lambda place: "kept" if place == "name" else f"quist-{place}", ["quist"], env)

    assert "quist" not in everything()
    call, stream, tool, failed = run.steps
    assert (call.name, call.llm.model, call.llm.text) == ("gpt-4o", "gpt-4o-2024-08-06", "")
    assert (stream.llm.stream, stream.llm.usage["input_tokens"]) == (True, 12)
    assert (run.user, tool.name, failed.status) == ("u1", "bad kept", "error")
    assert run.cost_usd > 0
    assert failed.error["type"].endswith("Error")
    assert call.input == stream.input
    hashes = {call.input, call.output, stream.output, tool.output, run.metadata["note"]}
    assert [value[:5] for value in hashes] == ["hash:"] * 5
    shown = project.cli("show").stdout
    assert "structure only" in shown
    assert f"out {call.output}" in shown
