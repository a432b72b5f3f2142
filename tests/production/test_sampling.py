"""Which runs are kept, and the limit on a run's length."""

import sys


def kept(project):
    return [(run.name, run.complete, len(run.steps)) for run in reversed(project.runs())]


def test_a_rate_keeps_whole_runs_by_their_id(either, project):
    done = either(
        "for _ in range(100): one('r')\nflush(); print(json.dumps(stats()))",
        "for (let n = 0; n < 100; n++) await one('r');"
        "await flush(); console.log(JSON.stringify(stats()))",
        env={"WAKELINE_SAMPLE_RATE": "0.5"},
    )
    runs = project.runs()
    assert 20 < len(runs) < 80
    assert all(run.id < "8" and run.complete and len(run.steps) == 2 for run in runs)
    counts = [done.printed[0][name] for name in ("queued", "stored", "dropped", "unsampled")]
    assert counts == [0, 2 * len(runs), 0, 200 - 2 * len(runs)]


def test_a_run_that_fails_is_kept_whole(either, project):
    either(
        "configure(sample_rate=0); one('a'); one('b', True)\n"
        "configure(sample_rate=1, only_failed=True); one('c'); one('d', True)",
        """configure({ sampleRate: 0 }); await one("a"); await one("b", { fails: true });
        configure({ sampleRate: 1, onlyFailed: true });
        await one("c"); await one("d", { fails: true });""",
    )
    assert kept(project) == [("b", True, 2), ("d", True, 2)]


def test_past_the_memory_bound_a_failed_run_is_kept_in_part_and_says_so(either, project):
    either(
        "one('long', True, 300, 1000); one('short', True)",
        'await one("long", { fails: true, steps: 300, size: 1000 });'
        'await one("short", { fails: true });',
        env={"WAKELINE_SAMPLE_RATE": "0", "WAKELINE_HELD_BYTES": "100KB"},
    )
    (name, complete, _), short = kept(project)
    assert (name, complete, short, project.runs()[1].status) == (
        "long",
        False,
        ("short", True, 2),
        "error",
    )


def test_a_function_decides_and_its_failure_keeps_the_run(either, project):
    done = either(
        """
configure(sample_rate=0, sampler=lambda run: run["user"].startswith("vip"))
one("a", user="vip1"); one("b", user="u"); one("c", True, user="u"); one("d")
configure(sampler=False); one("e", user="vip2")""",
        """configure({ sampleRate: 0, sampler: (run) => run.user.startsWith("vip") });
        await one("a", { user: "vip1" }); await one("b", { user: "u" });
        await one("c", { user: "u", fails: true }); await one("d");
        configure({ sampler: false }); await one("e", { user: "vip2" });""",
    )
    assert kept(project) == [("a", True, 2), ("c", True, 2), ("d", True, 2)]
    assert done.stderr.count("wakeline: the sampler failed, so the run is kept") == 1


def test_tests_and_commands_keep_their_runs_at_any_rate(project):
    project.env["WAKELINE_SAMPLE_RATE"] = "0"
    project.cli(
        "run", "--name=command", "--", sys.executable, "-c", "import wakeline; wakeline.event('e')"
    )
    project.python(
        "import wakeline.testing\nwith wakeline.testing.mock(llm='Hi'): wakeline.event('e')"
    )
    assert kept(project) == [("command", True, 1), ("mock", True, 1)]


def test_a_run_is_cut_at_its_limit_of_steps(either, project):
    done = either(
        "one('r', steps=9); flush(); print(stats()['dropped'])",
        'await one("r", { steps: 9 }); await flush(); console.log(stats().dropped)',
        env={"WAKELINE_MAX_STEPS": "3"},
    )
    run = project.latest()
    assert [step.name for step in run.steps] == ["e", "e", "e", "[cut: too many steps]"]
    assert (run.complete, run.status, done.printed) == (False, "ok", [6])
