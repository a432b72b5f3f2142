import json

import pytest

RECORD = """
    import json, sys, wakeline
    for name, notes, value in json.load(open(sys.argv[1])):
        with wakeline.run(name, **notes):
            wakeline.event("said", input=value)
        assert wakeline.flush(30)
"""
# Records a run for each line that it reads, and prints whether that was stored.
LISTENER = """
    import sys, wakeline
    for line in sys.stdin:
        wakeline.event(line.strip())
        print(wakeline.flush(30), flush=True)
"""


@pytest.fixture
def record(project):
    """Stores runs, given as (name, notes, value), each in a commit of its own."""

    def record(*runs, **options):
        return project.python(RECORD, project.write("runs.json", json.dumps(runs)), **options)

    return record


@pytest.fixture
def listener(project):
    """Starts a writer that stays, and gives a function that has it record a run."""

    def start(**options):
        process = project.start_python(LISTENER, **options)

        def say(name):
            print(name, file=process.stdin, flush=True)
            return process.stdout.readline() == "True\n"

        say.process = process
        return say

    return start
