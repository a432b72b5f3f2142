"""`run.py SECONDS [TARGET...]` fuzzes each target for that long, one on each core.

What crashes one is kept in `found/TARGET`, where the core's tests run it from then on.
"""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).parent.resolve()
BUILD = HERE / "target"
TARGETS = re.findall(r'name: "(\w+)"', (HERE / "targets/mod.rs").read_text())
# What libFuzzer needs to follow a run, on stable Rust.
COVERAGE = (
    "-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=4 "
    "-Cllvm-args=-sanitizer-coverage-inline-8bit-counters "
    "-Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares"
)


def build() -> Path:
    # Naming the machine keeps the flags away from build scripts.
    host = subprocess.check_output(["rustc", "--print", "host-tuple"], text=True).strip()
    shutil.copy(HERE.parent / "Cargo.lock", HERE)
    command = ["cargo", "build", "--quiet", "--release", "--target", host]
    subprocess.run(command, cwd=HERE, env=os.environ | {"RUSTFLAGS": COVERAGE}, check=True)
    return BUILD / host / "release/fuzz"


def sow_imports(corpus: Path) -> None:
    sys.path += [str(HERE.parent / "tests"), str(HERE.parent / "tests/interchange")]
    from samples import FILES

    for name, (_, text) in FILES.items():
        (corpus / name).write_text(text)


def fuzz(program: Path, target: str, seconds: str) -> bool:
    corpus, found = BUILD / "corpus" / target, HERE / "found" / target
    for folder in (corpus, found):
        folder.mkdir(parents=True, exist_ok=True)
    if target == "imports":
        sow_imports(corpus)
    limits = [f"-max_total_time={seconds}", "-max_len=16384", "-timeout=10", "-rss_limit_mb=2048"]
    done = subprocess.run(
        [program, corpus, found, f"-artifact_prefix={found}/", *limits],
        env=os.environ | {"TARGET": target, "CORPUS": str(corpus)},
        capture_output=True,
        errors="replace",
    )
    fault = re.search(r"panicked at .*\n.*|ERROR: libFuzzer.*|.*overflowed its stack", done.stderr)
    print(f"{target}: {fault[0] if fault else done.stderr.splitlines()[-1]}", flush=True)
    return done.returncode == 0


if __name__ == "__main__":
    program, (seconds, *targets) = build(), sys.argv[1:]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        passed = list(pool.map(lambda name: fuzz(program, name, seconds), targets or TARGETS))
    sys.exit(not all(passed))
