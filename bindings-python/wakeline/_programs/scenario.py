"""Holds a scenario's `function` for one conversation, and answers a line for each turn."""

import asyncio
import inspect
import json
import os
import sys

from .. import _native
from .._errors import UsageError
from ..testing._turn import begin
from .load import find

_FLUSH_SECONDS = 30


def main() -> None:
    # The agent keeps neither stream, so that it cannot disturb the lines.
    cues, outcomes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    agent, loop = find(sys.argv.pop(), "function", callable), asyncio.new_event_loop()
    for question in map(json.loads, cues):
        outcome = begin(agent, question["cue"], _native.turn_scope(question["id"]))
        if inspect.iscoroutine(outcome):
            outcome = loop.run_until_complete(outcome)
        _native.flush(_FLUSH_SECONDS)
        outcomes.write(_native.to_json({"id": question["id"], **outcome}).encode() + b"\n")
        outcomes.flush()


if __name__ == "__main__":
    try:
        main()
    except UsageError as error:
        sys.exit(str(error))
