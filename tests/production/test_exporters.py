"""Steps and runs sent elsewhere, beside the store or instead of it."""

import json
import stat

from provider import Reply, chat

ONE = ("one('r', user='u1')", 'await one("r", { user: "u1" })')


def parse(text):
    return [json.loads(line) for line in text.splitlines()]


def test_each_exporter_gets_every_record_after_redaction(either, project, provider):
    provider.handler = lambda _: Reply(status=204)
    targets = f"stderr,logs/steps.jsonl,{provider.url}/in"
    done = either(
        *ONE, env={"WAKELINE_EXPORT": targets, "WAKELINE_EXPORT_HEADERS": '{"x-team": "a"}'}
    )
    file = project.path / "logs/steps.jsonl"
    posted = b"".join(request.body for request in provider.requests).decode()
    assert done.stderr == file.read_text() == posted
    assert ("hunter22" in posted, stat.S_IMODE(file.stat().st_mode)) == (False, 0o600)
    assert {request.headers["x-team"] for request in provider.requests} == {"a"}

    *steps, last = parse(posted)
    stored = project.latest().to_dict()
    for record, step in zip(steps, stored.pop("steps"), strict=True):
        del step["index"]
        assert record == {"type": "step", "run": stored["id"], "id": record["id"], **step}
    assert last == {"type": "run", **stored}


def test_a_model_call_is_exported_in_the_normal_form_under_its_parent(project, provider):
    provider.reply(chat("Hello"))
    done = project.python(
        f"""
        import httpx, wakeline
        wakeline.configure(export="stderr", store=False)
        with wakeline.run("r"), wakeline.step("plan"):
            wakeline.wrap(httpx.Client()).post("{provider.url}/v1/chat/completions", json={{}})
        assert wakeline.flush()
        """
    )
    call, plan, run = parse(done.stderr)
    assert (call["llm"]["text"], call["parent"], run["usage"]["input_tokens"]) == (
        "Hello",
        plan["id"],
        12,
    )
    assert not project.store_dir.exists()


def test_a_failed_post_is_retried_and_a_refused_one_is_counted(either, provider):
    provider.reply(Reply(status=503), Reply(status=429), Reply(status=200), Reply(status=400))
    done = either(
        ONE[0] + "; flush(); print(json.dumps(stats()['exporters']))",
        ONE[1] + "; await flush(); console.log(JSON.stringify(stats().exporters))",
        env={"WAKELINE_EXPORT": f"{provider.url}/hook/s3cr3tpath"},
    )
    assert len({request.body for request in provider.requests[:3]}) == 1
    assert done.printed == [[{"name": provider.url, "queued": 0, "sent": 1, "dropped": 2}]]
    assert done.stderr == f"wakeline: the exporter {provider.url} fails: HTTP 400\n"


def test_a_hung_exporter_stalls_neither_another_nor_the_store(project, provider):
    gate = provider.gate()
    provider.handler = lambda _: Reply(gate=gate)
    done = project.python(
        """
        import time, wakeline
        wakeline.configure(on_full="block")
        for n in range(40):
            wakeline.event("big", output=f"{n} " * 300_000)
            while wakeline.stats()["exporters"][1:2] and wakeline.stats()["exporters"][1]["queued"]:
                time.sleep(0.01)
        while wakeline.stats()["queued"]:
            time.sleep(0.01)
        print(wakeline.stats()["exporters"][0]["dropped"] > 0)
        """,
        env={"WAKELINE_EXPORT": f"{provider.url},steps.jsonl"},
    )
    assert (done.stdout, len(project.store().runs())) == ("True\n", 40)
    assert len(parse((project.path / "steps.jsonl").read_text())) == 80
    assert "is too slow, and records are dropped" in done.stderr


def test_a_broken_store_stalls_no_exporter(either, project):
    project.write("store", "a file where the folder should be")
    done = either(*ONE, env={"WAKELINE_EXPORT": "steps.jsonl"})
    assert [it["type"] for it in parse((project.path / "steps.jsonl").read_text())] == [
        "step",
        "step",
        "run",
    ]
    assert "recording is on hold" in done.stderr


def test_a_function_pulls_batches_is_retried_and_gets_the_last_at_exit(either):
    done = either(
        """
calls = []
def export(records):
    calls.append(1)
    if len(calls) == 1:
        raise OSError("not yet")
    for record in records:
        print(json.dumps(record["type"]))
configure(exporter=export); one("r")""",
        """let calls = 0;
        configure({ exporter: async (records) => {
          await new Promise((done) => setTimeout(done, 5));
          if (++calls === 1) throw new Error("not yet");
          for (const record of records) console.log(JSON.stringify(record.type));
        } });
        await one("r");""",
    )
    assert (done.printed, done.stderr) == (["step", "step", "run"], "")


def test_a_forked_child_exports_its_own_runs(project):
    done = project.python(
        """
        import os, sys, wakeline
        wakeline.configure(exporter=lambda records: print(records[-1]["name"], flush=True))
        wakeline.event("parent")
        wakeline.flush()
        if os.fork() == 0:
            wakeline.event("child")
            sys.exit()
        os.wait()
        """
    )
    assert done.stdout == "parent\nchild\n"
