"""Holds a scenario's `function` for one conversation, and answers a line for each turn."""

import asyncio
import functools
import importlib.util
import inspect
import json
import os
import sys
from pathlib import Path

from .. import _native
from ._turn import Agent, begin

_FLUSH_SECONDS = 30


def main() -> None:
    # The agent keeps neither stream, so that it cannot disturb the lines.
    cues, outcomes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    agent, loop = _load(Path(sys.argv[1]), sys.argv[2]), asyncio.new_event_loop()
    for question in map(json.loads, cues):
        outcome = begin(agent, question["cue"], _native.turn_scope(question["id"]))
        if inspect.iscoroutine(outcome):
            outcome = loop.run_until_complete(outcome)
        _native.flush(_FLUSH_SECONDS)
        outcomes.write(_native.to_json({"id": question["id"], **outcome}).encode() + b"\n")
        outcomes.flush()


def _load(file: Path, name: str) -> Agent:
    """As a module of its package, if it has one."""
    root, parts = file.parent, [file.stem]
    while (root / "__init__.py").exists():
        root, parts = root.parent, [root.name, *parts]
    sys.argv[:], sys.path[:0] = [str(file)], [str(root)]
    spec = importlib.util.spec_from_file_location(".".join(parts), file)
    if spec is None or spec.loader is None:
        raise ImportError(f"cannot load {file}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    agent: Agent = functools.reduce(getattr, name.split("."), module)  # type: ignore[assignment]
    return agent
