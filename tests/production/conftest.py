import json

import pytest

PYTHON = """
import json, os, sys, wakeline
from wakeline import configure, flush, stats

def one(name, fails=False, steps=2, size=1, **options):
    try:
        with wakeline.run(name, **options):
            for n in range(steps):
                given = {"n": n, "password": "hunter22"}
                wakeline.event("e", kind="tool", input=given, output=f"{n} " * size)
                if n == 0:
                    flush()
            if fails:
                raise KeyError(name)
    except KeyError:
        pass
"""
NODE = """
import { appendFileSync } from "node:fs";
import { configure, event, flush, run, stats } from "wakeline";

const one = (name, { fails, steps = 2, size = 1, ...options } = {}) =>
  run(name, options, async () => {
    for (let n = 0; n < steps; n++) {
      const input = { n, password: "hunter22" };
      event("e", { kind: "tool", input, output: `${n} `.repeat(size) });
      if (n === 0) await flush();
    }
    if (fails) throw new RangeError(name);
  }).catch(() => {});
"""


@pytest.fixture(params=["python", "node"])
def either(request, project):
    """Runs the program of one language, in which `one` records a run that spans two commits."""

    def run(python, node, **options):
        if request.param == "python":
            done = project.python(PYTHON + python, **options)
        else:
            done = project.node(NODE + node, **options)
        done.printed = [json.loads(line) for line in done.stdout.splitlines()]
        return done

    return run
