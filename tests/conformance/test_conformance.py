"""Both languages store the same runs for each case, and read each other's alike."""

import json
import shutil
from pathlib import Path

import pytest

import provider as replies
import wakeline

HERE = Path(__file__).parent
READ_IN_NODE = """
    import { Store } from "wakeline";
    const store = new Store();
    const runs = (await store.runs()).reverse().slice(1);
    console.log(JSON.stringify(await Promise.all(runs.map((run) => store.get(run.id)))));
"""
TIMED = ("started_at", "duration_ms", "first_token_ms")


def comparable(recorded):
    """Without ids, times, stacks, and the headers in which the SDKs name themselves."""
    same = {key: value for key, value in recorded.items() if key != "id"}
    same.update({key: same[key] is not None for key in TIMED if key in same})
    if same.get("error"):
        same["error"] = {**same["error"], "stack": None}
    if "http" in same:
        same["http"] = {key: same["http"][key] for key in ("method", "url", "status")}
    if "llm" in same:
        same["llm"] = comparable(same["llm"])
    if "steps" in same:
        same["steps"] = [comparable(step) for step in same["steps"]]
    return same


def shaped_like(actual, expected):
    """`actual`, with only the members that `expected` names."""
    if isinstance(actual, dict) and isinstance(expected, dict) and expected:
        return {key: shaped_like(actual.get(key, "<missing>"), expected[key]) for key in expected}
    if isinstance(actual, list) and isinstance(expected, list) and len(actual) == len(expected):
        return list(map(shaped_like, actual, expected))
    return actual


@pytest.mark.parametrize("path", sorted(HERE.glob("cases/*.json")), ids=lambda path: path.stem)
def test_both_languages_store_the_same(path, project, provider):
    case = json.loads(path.read_text("utf-8"))
    # Masks are keyed per store, so both languages start from copies of one.
    project.python("import wakeline; wakeline.event('seed')")
    seed = shutil.copytree(project.store_dir, project.path / "seed")

    stored = []
    for perform, runner in ((project.python, "runner.py"), (project.node, "runner.mjs")):
        shutil.rmtree(project.store_dir)
        shutil.copytree(seed, project.store_dir)
        for builder, arguments, options in case.get("replies", []):
            options = {k: tuple(v) if k == "usage" and v else v for k, v in options.items()}
            provider.reply(getattr(replies, builder)(*arguments, **options))
        done = perform(HERE / runner, path, provider.url)
        errors = json.loads(done.stdout.replace(str(project.store_dir), "STORE"))
        assert (errors, done.stderr) == (case.get("errors", []), "")

        store = wakeline.Store(project.store_dir)
        runs = [store.get(run.id).to_dict() for run in reversed(store.runs())][1:]
        assert json.loads(project.node(READ_IN_NODE).stdout) == runs
        assert shaped_like(runs, case["expect"]) == case["expect"]
        assert [text for text in case.get("absent", []) if text in json.dumps(runs)] == []
        stored.append([comparable(run) for run in runs])

    assert stored[0] == stored[1]
