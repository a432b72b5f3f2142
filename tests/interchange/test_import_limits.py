"""Input that is too large, too deep or too compressed is refused, in bounded memory."""

import gzip
import json
import sys

import pytest

from interchange.samples import FILES

MB = 1 << 20
# The command's own peak: the `rusage` of a child starts from its parent's.
MEASURED = """
    import atexit, re, runpy
    status = open("/proc/self/status")
    atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status.read())[1]))
    runpy.run_module("wakeline", run_name="__main__")
"""
OPENING = b'{"messages": [{"role": "user", "content": '


def bomb(start, filling):
    """A gigabyte, in gzip's members of a megabyte each."""
    return gzip.compress(start) + gzip.compress(filling * (MB // len(filling))) * 1024


def aliases():
    levels = [f"  a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]" for n in range(12)]
    return "\n".join(["interactions:", "- a0: &a0 lol", *levels]).encode()


HOSTILE = {
    "a compressed string": (lambda: bomb(OPENING + b'"', b"a"), "expands to over 200 times"),
    "compressed space": (lambda: bomb(b"", b" " * 63 + b"\n"), "expands to over 200 times"),
    "a compressed cassette": (lambda: bomb(b"interactions:\n", b"#\n"), "expands to over 200"),
    "a long record": (lambda: OPENING + b'"' + b"a" * 90 * MB, "a record is over 80 MiB"),
    "many values": (lambda: OPENING + b"[" + b"0," * 1_100_000 + b"0]}]}", "over 1000000 values"),
    "deep": (lambda: OPENING + b"[" * 150 + b"]" * 150 + b"}]}", "nested more than 100"),
    "bottomless": (lambda: b"[" * 10 * MB, "nested more than 100"),
    "bottomless on lines": (lambda: b'{"data":\n' * MB, "nested more than 100"),
    "deep YAML": (lambda: b"interactions:\n- " + b"[" * 10_000, "not a valid cassette"),
    "YAML's aliases": (aliases, "not a valid cassette"),
    "no records": (lambda: b"{}\n" * 10 * MB, "nothing usable"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", HOSTILE)
def test_it_is_refused_in_bounded_memory(name, project):
    make, why = HOSTILE[name]
    (path := project.path / "file").write_bytes(make())
    done = project.python(MEASURED, "import", path, status=2)
    path.unlink()
    assert why in done.stderr
    assert int(done.stdout) << 10 < 300 * MB
    assert not project.store_dir.exists()


def test_json_in_a_string_that_is_too_deep_stays_text(bring, project):
    deep = "[" * 100_000
    bring(("trace.json", FILES["genai.json"][1].replace('"R63 at 09:10"', f'"{deep}"')))
    assert project.latest().steps[1].output == deep


def test_a_bomb_inside_a_har_file_is_cut(bring, project):
    import base64

    har = json.loads(FILES["browser.har"][1])
    content = har["log"]["entries"][0]["response"]["content"]
    content["text"] = base64.b64encode(bomb(b'{"a": "', b"a")).decode()
    bring(("browser.har", json.dumps(har)))
    [run] = project.store().runs()
    assert not run.complete


def test_what_comes_before_a_fault_is_kept_and_a_long_list_is_read_item_by_item(bring, project):
    def talk(n):
        return {"messages": [{"role": "assistant", "content": f"{n} " + "word " * 20_000}]}

    text = json.dumps({"conversations": [talk(n) for n in range(50)]}, indent=1)
    [cut] = bring(("all.json", text[:-1000]), status=2)
    assert (cut["runs"], "ends before its JSON does" in cut["error"]) == (49, True)
    [whole] = bring(("all.json", text))
    assert (whole["runs"], whole["unchanged"]) == (1, 49)
