-- Format 1. Everything that a user or a model wrote is in `blocks`; the rest finds it.

CREATE TABLE store (
    -- Null until the store is sealed. From then on `secret` is wrapped under the passphrase.
    salt BLOB,
    -- Every key derives from this.
    secret BLOB NOT NULL,
    -- As head.rs describes it.
    head BLOB NOT NULL,
    -- Each `proof` is a keyed hash, which shows whether its row is as wakeline wrote it.
    proof INTEGER NOT NULL
) STRICT;

-- One log of numbered entries: pieces of content, and chunks of runs. A block holds `entries` of
-- them from `id` on, so merging neighbours changes no entry's number. An erased entry is empty.
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY,
    entries INTEGER NOT NULL,
    size INTEGER NOT NULL,
    data BLOB NOT NULL
) STRICT;

CREATE TABLE pieces (
    hash BLOB PRIMARY KEY,
    entry INTEGER NOT NULL,
    proof INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE INDEX pieces_by_entry ON pieces (entry);

CREATE TABLE runs (
    -- The entry of its first chunk.
    n INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    started INTEGER NOT NULL,
    -- Null until the run's start is stored; a child process may get here first.
    process INTEGER,
    -- The last other process that added to it.
    guest INTEGER,
    -- Null until the run ends.
    status TEXT,
    complete INTEGER NOT NULL,
    steps INTEGER NOT NULL,
    input_tokens INTEGER,
    output_tokens INTEGER,
    cache_read_tokens INTEGER,
    cache_write_tokens INTEGER,
    reasoning_tokens INTEGER,
    priced_usd REAL,
    unpriced_calls INTEGER NOT NULL,
    -- What it added to the log, before compression.
    bytes INTEGER NOT NULL,
    proof INTEGER NOT NULL
) STRICT;

CREATE INDEX runs_by_start ON runs (started);

-- `head` marks the chunks that speak of the run itself, which are all that a listing reads.
CREATE TABLE chunks (
    run INTEGER NOT NULL,
    entry INTEGER NOT NULL,
    head INTEGER NOT NULL,
    PRIMARY KEY (run, entry)
) STRICT, WITHOUT ROWID;

-- Keyed hashes of names, tags, sessions and the like: filters work without storing them readable.
CREATE TABLE labels (
    hash INTEGER NOT NULL,
    run INTEGER NOT NULL,
    PRIMARY KEY (hash, run)
) STRICT, WITHOUT ROWID;

-- Deleted runs, whose late facts are refused. `routine` marks those that went for age or size.
CREATE TABLE deleted (
    id BLOB PRIMARY KEY,
    at INTEGER NOT NULL,
    had_start INTEGER NOT NULL,
    routine INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- While a sweep goes on: the pieces that it has yet to reach, and must keep.
CREATE TABLE held (entry INTEGER PRIMARY KEY) STRICT;
