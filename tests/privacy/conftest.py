import sqlite3
from contextlib import closing

import pytest
import zstandard

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


@pytest.fixture(params=["python", "node"])
def run_program(request, project):
    """Runs the one of two sources that is in this test's language."""

    def run(python, node, *arguments, **options):
        source = python if request.param == "python" else node
        return getattr(project, request.param)(source, *arguments, **options)

    return run


@pytest.fixture
def everything(project):
    """All that the project's store holds or gives out: its files, their blocks, and each export."""

    def gather():
        files = [file.read_bytes() for file in project.store_dir.rglob("*") if file.is_file()]
        with closing(sqlite3.connect(project.store_dir / "wakeline.db")) as database:
            blocks = [data for [data] in database.execute("SELECT data FROM blocks")]
        # The write-ahead log also holds blocks that compaction has since replaced.
        blocks += [ZSTD_MAGIC + rest for file in files for rest in file.split(ZSTD_MAGIC)[1:]]
        exports = [
            project.cli("export", run.id, "--format", form).stdout.encode()
            for run in project.store().runs()
            for form in ("jsonl", "json")
        ]
        decoded = b"".join(map(_decompress, blocks))
        assert decoded
        return b"\n".join([*files, decoded, *exports]).decode(errors="replace")

    return gather


def _decompress(block):
    try:
        return zstandard.ZstdDecompressor().decompressobj().decompress(block)
    except zstandard.ZstdError:
        return b""  # It goes on in another page of the file, and is read through SQLite.
