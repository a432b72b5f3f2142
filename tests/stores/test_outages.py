"""ClickHouse goes away, hangs or loses its answers, and no run is lost or doubled."""

import shutil
from pathlib import Path

import wakeline
from clickhouse import Engine

# Records runs until it is told to stop, says how many it has for each other line, and then flushes.
LOAD = """
    import itertools, select, sys, wakeline
    for n in itertools.count():
        with wakeline.run(f"{sys.argv[1]} {n}"):
            for step in range(5):
                wakeline.event("work", kind="tool", input=[n, step])
        if select.select([sys.stdin], [], [], 0.01)[0]:
            print(n + 1, flush=True)
            if sys.stdin.readline() == "stop\\n":
                break
    assert wakeline.flush(60) and wakeline.stats()["dropped"] == 0
"""
ONE = "import sys, wakeline; wakeline.event(sys.argv[1], input='a private matter')"


def tell(process, line):
    print(line, file=process.stdin, flush=True)
    return int(process.stdout.readline())


def test_the_server_is_killed_and_restarted_under_load(bare, tmp_path):
    engine = Engine(tmp_path / "clickhouse", own=True)
    try:
        bare.use_clickhouse(engine)
        agents = {name: bare.project.start_python(LOAD, name) for name in "ab"}
        bare.until(lambda: {name[0] for name in bare.names()} == {"a", "b"})
        engine.kill()
        before = tell(agents["a"], "count")
        bare.until(lambda: len(bare.spooled()) > 20 and tell(agents["a"], "count") > before + 20)
        engine.start()
        # They catch up by themselves, with no flush to prompt them.
        bare.until(lambda: bare.names(name=f"a {before + 20}"))
        counts = {name: tell(agent, "stop") for name, agent in agents.items()}
        for agent in agents.values():
            assert agent.wait() == 0
            assert agent.stderr.read().count("until they can be sent") == 1

        expected = [f"{name} {n}" for name, count in counts.items() for n in range(count)]
        assert sorted(bare.names()) == sorted(expected)
        stats = bare.json("stats", "--by", "tool")
        assert (stats["errors"], stats["incomplete"]) == (0, 0)
        assert stats["groups"][0]["count"] == 5 * len(expected)
        assert bare.spooled() == []
    finally:
        engine.close()


def test_what_is_sent_twice_is_read_once(fleet, wire):
    wakeline.event("creates the store")
    assert fleet.names()
    fleet.sql("SYSTEM STOP MERGES wakeline_chunks")
    wire.fault = "unanswered"
    with wakeline.run("twice"):
        wakeline.event("gpt-4o", kind="llm", output={"text": "Hi", "usage": {"input_tokens": 7}})
    assert not wakeline.flush(30)
    wire.fault = None
    assert fleet.names() == ["twice", "creates the store"]
    repeated = "SELECT count() > uniqExact(at, run, process, position) FROM wakeline_chunks"
    assert fleet.sql(repeated) == "1"
    assert len(fleet.get().steps) == 1
    assert wakeline.Store().runs()[0].usage["input_tokens"] == 7


def test_a_server_that_hangs_holds_up_neither_the_agent_nor_its_forks(fleet, wire):
    wire.fault = "hang"
    # With so small a queue, the agent would wait for good if the writer waited for the server.
    agent = fleet.project.start_python("""
        import os, sys, wakeline
        wakeline.configure(on_full="block", queue_bytes="64KB")
        with wakeline.run("undisturbed"):
            for n in range(1000):
                wakeline.event("work", input="x" * 500)
        if (child := os.fork()) == 0:
            os._exit(0)
        os.waitpid(child, 0)
        print(wakeline.flush(0.2), flush=True)
        sys.stdin.readline()
        while not wakeline.flush(30):
            pass
    """)
    assert agent.stdout.readline() == "False\n"
    wire.fault = None
    wire.mended.set()
    agent.communicate("\n")
    run = fleet.get()
    assert (len(run.steps), run.complete) == (1000, True)


def test_what_an_ended_process_left_is_sent_by_the_next(fleet, wire):
    fleet.project.env["WAKELINE_KEY"] = "a passphrase"
    wire.fault = "down"
    assert "until they can be sent" in fleet.python(ONE, "left").stderr
    [file] = fleet.spooled()
    assert b"private" not in file.read_bytes()
    assert "waiting in" in fleet.cli("doctor", status=1).stdout
    assert "cannot use the store http://127.0.0.1" in fleet.cli("list", status=2).stderr

    wire.fault = None
    file.with_name("1-4096-1").write_bytes(file.read_bytes()[:3])
    agent = fleet.project.start_python(
        f"{ONE}; wakeline.flush(30); print(flush=True); input()", "next"
    )
    agent.stdout.readline()
    fleet.until(lambda: not fleet.spooled())
    assert "a damaged file" in agent.communicate("\n")[1]
    assert [run["name"] for run in fleet.json("list")] == ["next", "left"]


def test_the_spool_is_bounded_and_what_does_not_fit_is_counted(fleet, wire):
    wire.fault = "down"
    agent = fleet.project.start_python("""
        import os, sys, time, wakeline
        wakeline.configure(spool_bytes="100KB", queue_bytes="100KB")
        with wakeline.run("flood"):
            for n in range(600):
                wakeline.event("work", input=os.urandom(1000).hex())
                n % 10 or wakeline.flush(5)
        print(wakeline.stats()["dropped"], flush=True)
        sys.stdin.readline()
        while not wakeline.flush(30):
            time.sleep(0.05)
    """)
    dropped = int(agent.stdout.readline())
    assert sum(file.stat().st_size for file in fleet.spooled()) < 150_000
    wire.fault = None
    assert "its spool is full" in agent.communicate("\n")[1]
    run = fleet.get()
    assert dropped > 0
    assert (run.status, run.complete, len(run.steps)) == ("ok", False, 600 - dropped)


def test_a_spool_of_the_first_format_is_sent_and_a_newer_one_is_left(fleet, wire):
    wire.fault = "down"
    fleet.python(ONE, "makes the folder")
    [file] = fleet.spooled()
    shutil.copy(Path(__file__).parents[1] / "formats/spool-1.bin", file)
    wire.fault = None
    [run] = fleet.json("list")
    assert fleet.get(run["id"]).steps[0].input == "a private matter"

    file.write_bytes(b"WKSP\x02")
    assert "has a newer format" in fleet.python(ONE, "next").stderr
    assert len(fleet.spooled()) == 1
