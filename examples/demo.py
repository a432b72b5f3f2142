"""Runs the example agent in each language, and has the other language's package print its run."""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

HERE = Path(__file__).parent
PYTHON_COMMAND = [sys.executable, "-m", "wakeline"]
PYTHON_AGENT = [sys.executable, str(HERE / "agent.py")]
NODE_COMMAND = ["node", str(HERE.parent / "bindings-node/dist/cli.js")]


@contextmanager
def offline_model() -> Iterator[dict[str, str]]:
    """Gives the variables that point the OpenAI SDKs at a scripted model."""
    command = [*PYTHON_COMMAND, "proxy", "--port=0", f"--mock={HERE / 'model.json'}"]
    # The agents record themselves.
    unrecorded = os.environ | {"WAKELINE_DISABLED": "1"}
    with subprocess.Popen(command, env=unrecorded, stdout=subprocess.PIPE, text=True) as proxy:
        try:
            assert proxy.stdout is not None
            url = proxy.stdout.readline().strip().removeprefix("OPENAI_BASE_URL=")
            yield {"OPENAI_BASE_URL": url, "OPENAI_API_KEY": "none", "no_proxy": "127.0.0.1"}
        finally:
            proxy.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live", action="store_true", help="call OpenAI, with OPENAI_API_KEY")
    live = parser.parse_args().live
    if live and not os.environ.get("OPENAI_API_KEY"):
        parser.error("a live demo needs OPENAI_API_KEY")

    with nullcontext({}) if live else offline_model() as variables:
        for title, command in (
            ("The Python agent answers", PYTHON_AGENT),
            ("Its run, as the npm package shows it", [*NODE_COMMAND, "show"]),
            ("The Node agent answers", ["node", str(HERE / "agent.mjs")]),
            ("Its run, as the Python package shows it", [*PYTHON_COMMAND, "show"]),
            ("That run, replayed in Python", [*PYTHON_COMMAND, "replay", "--", *PYTHON_AGENT]),
            ("All three, in one store", [*PYTHON_COMMAND, "list", "--limit", "3"]),
        ):
            print(f"\n== {title}\n", flush=True)
            if status := subprocess.call(command, env=os.environ | variables):
                sys.exit(status)


if __name__ == "__main__":
    main()
