//! The tables, on one server or on a replicated and sharded cluster.

/// The format that this build writes, kept in `wakeline_format`.
pub const FORMAT: i64 = 1;

struct Table {
    name: &'static str,
    columns: &'static str,
    /// What follows `ReplacingMergeTree`, which drops in time a row that arrived twice.
    engine: &'static str,
    /// On a cluster, all that concerns a run is on one shard.
    shard: &'static str,
    /// For an index: how its rows come from those of `wakeline_chunks`.
    filled_by: Option<(&'static str, &'static str)>,
}

const BY_RUN: &str = "cityHash64(run)";
const FIRST_SHARD: &str = "0";

const TABLES: &[Table] = &[
    // In order of time, so that a run's chunks lie together, and a day is dropped whole. All that
    // a user or a model wrote is in the last four columns.
    Table {
        name: "chunks",
        columns: "at DateTime64(6, 'UTC') CODEC(Delta, ZSTD), run UInt128, process Int64,
            position Int64, key Int64, started Nullable(Int64), labels Array(Int64), size Int64,
            received DateTime64(6, 'UTC') DEFAULT now64(6) CODEC(Delta, ZSTD),
            head String CODEC(ZSTD), outline String CODEC(ZSTD), body String CODEC(ZSTD),
            words String CODEC(ZSTD),
            INDEX by_receipt received TYPE minmax GRANULARITY 1",
        engine: "PARTITION BY toDate(at) ORDER BY (at, run, process, position)
            SETTINGS index_granularity = 1024, index_granularity_bytes = 1048576,
            ttl_only_drop_parts = 1",
        shard: BY_RUN,
        filled_by: None,
    },
    Table {
        name: "places",
        columns: "run UInt128, at DateTime64(6, 'UTC')",
        engine: "PARTITION BY toDate(at) ORDER BY (run, at)
            SETTINGS index_granularity = 1024, ttl_only_drop_parts = 1",
        shard: BY_RUN,
        filled_by: Some(("run, at", "")),
    },
    Table {
        name: "starts",
        columns: "started Int64 CODEC(Delta, ZSTD), run UInt128, process Int64,
            at DateTime64(6, 'UTC') CODEC(Delta, ZSTD)",
        engine: "PARTITION BY toDate(at) ORDER BY (started, run) SETTINGS ttl_only_drop_parts = 1",
        shard: BY_RUN,
        filled_by: Some((
            "assumeNotNull(chunk.started) AS started, run, process, at",
            "WHERE chunk.started IS NOT NULL",
        )),
    },
    // Keyed hashes of names, tags, sessions and the like.
    Table {
        name: "labels",
        columns: "label Int64, run UInt128, at DateTime64(6, 'UTC')",
        engine: "PARTITION BY toDate(at) ORDER BY (label, run) SETTINGS ttl_only_drop_parts = 1",
        shard: BY_RUN,
        filled_by: Some(("arrayJoin(labels) AS label, run, at", "")),
    },
    // A recording process lives for as many seconds as its last lease says.
    Table {
        name: "leases",
        columns: "process Int64, seconds Int64, at DateTime64(6, 'UTC') DEFAULT now64(6)",
        engine: "ORDER BY process TTL toDateTime(at) + INTERVAL 1 HOUR",
        shard: "cityHash64(process)",
        filled_by: None,
    },
    // Runs that were pruned, so that a later prune erases what arrives of them afterwards. The id
    // 0 tells when a prune last ended.
    Table {
        name: "deleted",
        columns: "run UInt128, at DateTime64(6, 'UTC') DEFAULT now64(6)",
        engine: "ORDER BY run TTL toDateTime(at) + INTERVAL 30 DAY",
        shard: BY_RUN,
        filled_by: None,
    },
    // With a salt, the secret is wrapped under the passphrase.
    Table {
        name: "keys",
        columns: "id Int64, salt String, secret String, at DateTime64(6, 'UTC') DEFAULT now64(6)",
        engine: "ORDER BY id",
        shard: FIRST_SHARD,
        filled_by: None,
    },
    // It gets its row last, and keeps these columns in every format.
    Table {
        name: "format",
        columns: "version Int64, cluster String",
        engine: "ORDER BY version",
        shard: FIRST_SHARD,
        filled_by: None,
    },
];

/// The tables that hold something of a run, in the order of deleting. By its places the next prune
/// finds a run that is half deleted.
pub const OF_RUNS: [&str; 4] = ["starts", "chunks", "labels", "places"];

/// The table that holds the rows, which on a cluster is not the one that is read.
pub fn holder(table: &str, cluster: Option<&str>) -> String {
    format!("wakeline_{table}{}", if cluster.is_some() { "_local" } else { "" })
}

pub fn on(cluster: Option<&str>) -> String {
    cluster.map(|name| format!("ON CLUSTER '{name}'")).unwrap_or_default()
}

pub fn database(name: &str, cluster: Option<&str>) -> String {
    format!("CREATE DATABASE IF NOT EXISTS `{name}` {}", on(cluster))
}

/// Any number of processes may run these at once.
pub fn tables(database: &str, cluster: Option<&str>) -> Vec<String> {
    let (on, chunks) = (on(cluster), holder("chunks", cluster));
    let mut statements = Vec::new();
    for Table { name, columns, engine, shard, filled_by } in TABLES {
        let local = holder(name, cluster);
        let family = match cluster {
            None => "ReplacingMergeTree".into(),
            Some(_) => format!(
                "ReplicatedReplacingMergeTree('/clickhouse/tables/{{shard}}/{database}/{local}', '{{replica}}')"
            ),
        };
        statements.push(format!(
            "CREATE TABLE IF NOT EXISTS `{database}`.{local} {on} ({columns}) ENGINE = {family} {engine}"
        ));
        statements.extend(filled_by.map(|(values, condition)| {
            format!(
                "CREATE MATERIALIZED VIEW IF NOT EXISTS `{database}`.wakeline_to_{name} {on}
                 TO `{database}`.{local} AS SELECT {values} FROM `{database}`.{chunks} AS chunk {condition}"
            )
        }));
        statements.extend(cluster.map(|cluster| {
            format!(
                "CREATE TABLE IF NOT EXISTS `{database}`.wakeline_{name} {on} AS `{database}`.{local}
                 ENGINE = Distributed('{cluster}', '{database}', '{local}', {shard})"
            )
        }));
    }
    statements
}
