"""Prints a scan's time beside that of starting the agent once per cell, divided by the workers.

`scanning.py [FLAG...]` passes its flags on to the scan.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"
WORKERS = os.cpu_count() or 1
STARTS = 9
AGENTS = {
    "Python, openai": [sys.executable, EXAMPLES / "agent.py"],
    "Node, openai": ["node", EXAMPLES / "agent.mjs"],
    "Python, no SDK": [sys.executable, EXAMPLES / "flaws/agent.py"],
    "Node, no SDK": ["node", EXAMPLES / "flaws/agent.mjs"],
}
WAKELINE = [sys.executable, "-m", "wakeline"]


def timed(*command: object) -> tuple[float, subprocess.CompletedProcess[str]]:
    began = time.perf_counter()
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False)
    return time.perf_counter() - began, done


def measure(agent: list[object]) -> str:
    """The agent starts by itself, with a model on loopback that answers at once."""
    samples = [timed(*agent) for _ in range(STARTS)]
    assert all(done.returncode == 0 for _, done in samples), samples[0][1].stderr
    start = statistics.median(took for took, _ in samples)
    took, done = timed(*WAKELINE, "scan", "--json", f"--jobs={WORKERS}", *sys.argv[1:])
    verdicts = [case["verdict"] for case in json.loads(done.stdout)["cases"]]
    assert "handled" in verdicts
    assert not {"error", "not_reached"} & {*verdicts}
    floor = start * len(verdicts) / WORKERS
    return f"{len(verdicts)} | {start:.2f} | {floor:.1f} | {took:.1f} | {took / floor:.2f}"


def main() -> None:
    print(f"| agent | cells | one start, s | all starts / {WORKERS}, s | scan, s | ratio |")
    print("| --- " * 6 + "|")
    mock = ["proxy", "--port=0", f"--mock={EXAMPLES / 'model.json'}"]
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["WAKELINE_DIR"] = f"{scratch}/model"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*WAKELINE, *mock], text=True, **pipes) as model:
            try:
                name, url = model.stdout.readline().strip().split("=")
                os.environ.update({name: url, "OPENAI_API_KEY": "none"})
                for number, (label, agent) in enumerate(AGENTS.items()):
                    os.environ["WAKELINE_DIR"] = f"{scratch}/{number}"
                    print(f"| {label} | {measure(agent)} |", flush=True)
            finally:
                model.terminate()


if __name__ == "__main__":
    main()
