-- Format 1. Everything that a user or a model wrote is in `blocks`; the rest finds it.

CREATE TABLE store (
    -- The keys of what was written unsealed derive from this.
    secret BLOB NOT NULL,
    -- The secret of a sealed store, wrapped under the passphrase, and the first sealed entry.
    salt BLOB,
    wrapped_secret BLOB,
    sealed_from INTEGER,
    -- Compaction is done with the blocks before this entry.
    compacted_to INTEGER NOT NULL DEFAULT 0,
    -- Whoever changes keys or deletes entries raises this, so that writers drop what they cached.
    epoch INTEGER NOT NULL DEFAULT 0
) STRICT;

-- One log of numbered entries: pieces of content, and chunks of runs. A block holds `entries` of
-- them from `id` on, so merging neighbours changes no entry's number.
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY,
    entries INTEGER NOT NULL,
    size INTEGER NOT NULL,
    data BLOB NOT NULL
) STRICT;

CREATE TABLE pieces (hash BLOB PRIMARY KEY, entry INTEGER NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE runs (
    n INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    started INTEGER NOT NULL,
    -- Null until the run's start is stored; a child process may get here first.
    process INTEGER,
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
    unpriced_calls INTEGER NOT NULL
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
