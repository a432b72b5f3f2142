"""Runs the example agent in each language, and has the other language's package print its run."""

import argparse
import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import stand_in

HERE = Path(__file__).parent
PYTHON_COMMAND = [sys.executable, "-m", "wakeline"]
NODE_COMMAND = ["node", str(HERE.parent / "bindings-node/dist/cli.js")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live", action="store_true", help="call OpenAI, with OPENAI_API_KEY")
    live = parser.parse_args().live
    if live and not os.environ.get("OPENAI_API_KEY"):
        parser.error("a live demo needs OPENAI_API_KEY")

    with nullcontext({}) if live else stand_in.serve() as variables:
        for title, command in (
            ("The Python agent answers", [sys.executable, str(HERE / "agent.py")]),
            ("Its run, as the npm package shows it", [*NODE_COMMAND, "show"]),
            ("The Node agent answers", ["node", str(HERE / "agent.mjs")]),
            ("Its run, as the Python package shows it", [*PYTHON_COMMAND, "show"]),
            ("Both, in one store", [*PYTHON_COMMAND, "list", "--limit", "2"]),
        ):
            print(f"\n== {title}\n", flush=True)
            if status := subprocess.call(command, env=os.environ | variables):
                sys.exit(status)


if __name__ == "__main__":
    main()
