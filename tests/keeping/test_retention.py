"""Writers prune by the settings `max_age` and `max_size`."""

import time

from store_files import decoded, doctor, noise, size


def test_a_short_program_deletes_what_is_too_old(project, record):
    record(("old", {}, "old words"))
    time.sleep(2)
    project.node("import { event } from 'wakeline'; event('new')", env={"WAKELINE_MAX_AGE": "2s"})
    assert project.store().runs(name="old") == []
    assert b"old words" not in decoded(project.store_dir)
    record(("recent", {}, 1))
    record(("newest", {}, 1), env={"WAKELINE_MAX_AGE": "1h"})
    assert [run.name for run in project.runs()][:2] == ["newest", "recent"]


def test_short_programs_keep_to_a_size(project, record):
    project.write("wakeline.toml", 'max_size = "500kB"')
    for program in range(3):
        record(*[(str(n), {}, noise(n, 100_000)) for n in range(6 * program, 6 * program + 6)])
    assert 300_000 < size(project.store_dir) <= 500_000
    kept = [int(run.name) for run in project.runs()]
    assert kept == list(range(17, 17 - len(kept), -1))
    assert doctor(project)["ok"]


def test_a_program_that_stays_prunes_as_it_goes_and_spares_its_running_run(project):
    done = project.python(
        """
        import contextvars, time, wakeline
        outside = contextvars.copy_context()
        with wakeline.run("server"):
            outside.run(wakeline.event, "first")
            while wakeline.Store().runs(name="first"):
                outside.run(wakeline.event, "tick")
                time.sleep(0.05)
            print(len(wakeline.Store().runs(name="server")))
        """,
        env={"WAKELINE_MAX_AGE": "0.2s"},
    )
    assert (done.stdout, done.stderr) == ("1\n", "")
