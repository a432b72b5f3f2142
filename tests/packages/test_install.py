"""The built wheel and tarball work where a user installs them, away from this repository."""

import json
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def built(pattern):
    packages = list((ROOT / "build/packages").glob(pattern))
    if not packages:
        pytest.fail("run `make packages` first")
    [package] = packages
    return package


def test_each_package_records_a_run_and_shows_the_other_s(project):
    del project.env["WAKELINE_DIR"]
    project.write("package.json", "{}")
    project.run([sys.executable, "-m", "venv", "venv"], timeout=300)
    project.run(["venv/bin/pip", "install", "--no-index", built("*-abi3-*.whl")], timeout=300)
    project.run(["npm", "install", "--offline", "--ignore-scripts", built("*.tgz")], timeout=300)
    assert [path.name for path in project.path.glob("node_modules/[!.]*")] == ["wakeline"]
    assert list(project.path.glob("venv/lib/*/site-packages/wakeline/py.typed"))

    record = 'wakeline.event("search", {{ kind: "tool", output: "{}" }})'
    project.write("a.py", 'import wakeline; wakeline.event("search", kind="tool", output="py")')
    project.write("a.mjs", 'import * as wakeline from "wakeline";' + record.format("esm"))
    project.write("a.cjs", 'const wakeline = require("wakeline");' + record.format("cjs"))
    for program, reader, output in (
        (["venv/bin/python", "a.py"], "node_modules/.bin/wakeline", "py"),
        (["node", "a.mjs"], "venv/bin/wakeline", "esm"),
        (["node", "a.cjs"], "venv/bin/wakeline", "cjs"),
    ):
        project.run(program)
        assert f"out {output}" in project.run([reader, "show"]).stdout

    assert len(json.loads(project.run(["venv/bin/wakeline", "list", "--json"]).stdout)) == 3
    assert (project.path / ".wakeline/.gitignore").read_text() == "*\n"
    version = json.loads((ROOT / "package.json").read_text())["version"]
    assert project.run(["venv/bin/wakeline", "--version"]).stdout == f"wakeline {version}\n"
