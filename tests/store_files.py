"""Looks into a store's files as someone without wakeline would."""

import contextlib
import hashlib
import json
import sqlite3

import zstandard


def noise(seed, length=64):
    """Text that compression can only halve."""
    return hashlib.shake_128(str(seed).encode()).hexdigest(length // 2)


def sql(folder, statement, *values):
    connection = sqlite3.connect(folder / "wakeline.db", timeout=30, isolation_level=None)
    with contextlib.closing(connection):
        return connection.execute(statement, values).fetchall()


def raw(folder):
    return b"".join(path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file())


def blocks(folder):
    return [data for (data,) in sql(folder, "SELECT data FROM blocks ORDER BY id")]


def decoded(folder):
    return b"".join(map(zstandard.decompress, blocks(folder)))


def fragments(data, length=12):
    """Parts of `data`, of which one shows wherever two dozen bytes of it remain."""
    return {data[at : at + length] for at in range(12, len(data) - length, length)}


def remaining(folder, parts):
    """Those of `parts` that are in a file."""
    content = raw(folder)
    lengths = {len(part) for part in parts}
    windows = (content[at : at + n] for n in lengths for at in range(len(content) - n + 1))
    return set(parts).intersection(windows)


def size(folder):
    return sum(path.stat().st_size for path in folder.glob("wakeline.db*"))


def doctor(project, *arguments, **options):
    return json.loads(project.cli("doctor", "--json", *arguments, **options).stdout)
