"""Prints the time and the peak memory of importing a transcript file of 1 GB."""

import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIZE = 10**9
TURNS = 10


def write(path: Path) -> int:
    chance = random.Random(0)
    words = ["".join(chance.choices("etaoinshrdlu", k=chance.randint(3, 9))) for _ in range(5000)]
    phrases = [" ".join(chance.choices(words, k=30)) for _ in range(20_000)]
    count = 0
    with path.open("w") as file:
        while file.tell() < SIZE:
            messages = [
                {"role": role, "content": " ".join(chance.choices(phrases, k=5))}
                for role in ("user", "assistant") * TURNS
            ]
            print(json.dumps({"id": (count := count + 1), "messages": messages}), file=file)
    return count


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        count = write(path := Path(folder, "chats.jsonl"))
        began = time.perf_counter()
        command = [sys.executable, "-m", "wakeline", "import", "--json", "--dir", f"{folder}/store"]
        [report] = json.loads(subprocess.check_output([*command, path]))
        seconds = time.perf_counter() - began
    assert report["runs"] == count
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print("| conversations | seconds | peak MB |\n| --- | --- | --- |")
    print(f"| {count:,} | {seconds:.0f} | {megabytes:.0f} |")
