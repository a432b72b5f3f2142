//! All that a recording or a reading process asks of the server, and its SQL. `wakeline serve`
//! passes these on and nothing else, so its clients can neither write SQL nor delete.

use serde::{Deserialize, Serialize, Serializer};

use super::binary::Output;
use crate::model::RunId;

/// How long a process counts as alive after it last said so.
pub const LEASE_SECONDS: i64 = 30;
/// A label on more runs than this is not worth looking up.
pub const COMMON_LABEL: i64 = 100_000;
pub const MAX_RECENT: usize = 20_000;
/// The most ids in one request. They travel in its URL, where ClickHouse takes 128 KiB a value.
pub const MAX_IDS: usize = 1000;

const ALIVE: &str = "SELECT process FROM wakeline_leases WHERE at > now64(6) - INTERVAL 10 MINUTE
    GROUP BY process HAVING addSeconds(max(at), argMax(seconds, at)) > now64(6)";
const BYTES: &str = "SELECT toInt64(ifNull(sum(total_bytes), 0)) FROM system.tables
    WHERE database = currentDatabase() AND startsWith(name, 'wakeline_') AND engine LIKE '%MergeTree'";

/// Sent to `wakeline serve` by position: new variants go last.
#[derive(Serialize, Deserialize)]
pub enum Request<'a> {
    Create,
    Format,
    Keys,
    AddKey {
        id: i64,
        salt: Vec<u8>,
        secret: Vec<u8>,
    },
    Lease {
        process: i64,
        seconds: i64,
    },
    /// Rows of chunks, compressed.
    Insert(#[serde(serialize_with = "as_bytes")] &'a [u8]),
    /// How many runs have one of these, up to [`COMMON_LABEL`].
    CountLabelled(Vec<i64>),
    Starts(Starts),
    /// A few of the ids between two.
    Named(u128, u128),
    Chunks {
        runs: Vec<u128>,
        outline: bool,
        body: bool,
    },
    /// The server's time, that of the last deletion, and the processes that live.
    Pulse,
    /// The chunks that arrived after a time of the server's.
    Recent(i64),
    /// The last runs that these processes began.
    BegunBy(Vec<i64>),
    /// The bytes on disk, and the number of runs.
    Size,
}

/// The starts of runs, newest first.
#[derive(Clone, Serialize, Deserialize)]
pub struct Starts {
    pub since: i64,
    /// The start and the id that all come before.
    pub before: (i64, u128),
    /// A run has one label of each list.
    pub labels: Vec<Vec<i64>>,
    /// A run holds each of them.
    pub words: Vec<String>,
    pub limit: u64,
}

fn as_bytes<S: Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

pub fn number(id: RunId) -> u128 {
    u128::from_be_bytes(id.0)
}

/// SQL that holds no values, and the values.
#[derive(Default)]
pub struct Statement<'a> {
    pub sql: String,
    pub parameters: Vec<(String, String)>,
    pub rows: Option<Rows<'a>>,
}

pub enum Rows<'a> {
    Plain(Output),
    Compressed(&'a [u8]),
}

impl<'a> Statement<'a> {
    pub fn new(sql: impl Into<String>) -> Self {
        Self { sql: sql.into(), ..Self::default() }
    }

    pub fn insert(into: &str, rows: Rows<'a>) -> Self {
        Self { rows: Some(rows), ..Self::new(format!("INSERT INTO {into} FORMAT RowBinary")) }
    }

    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.parameters.push((format!("param_{name}"), value.to_string()));
        self
    }

    pub fn with_list(self, name: &str, values: &[impl ToString]) -> Self {
        let values: Vec<_> = values.iter().map(ToString::to_string).collect();
        self.with(name, format!("[{}]", values.join(",")))
    }
}

impl<'a> Request<'a> {
    /// `None` for `Create`, which is many.
    pub fn statement(&self) -> Option<Statement<'a>> {
        let mut row = Output::default();
        Some(match self {
            Self::Create => return None,
            Self::Format => Statement::new(
                "SELECT version, cluster FROM wakeline_format ORDER BY version DESC LIMIT 1",
            ),
            Self::Keys => Statement::new(
                "SELECT id, salt, secret FROM wakeline_keys ORDER BY at, id LIMIT 1 BY id",
            ),
            Self::AddKey { id, salt, secret } => {
                row.int(*id).bytes(salt).bytes(secret);
                Statement::insert("wakeline_keys (id, salt, secret)", Rows::Plain(row))
            }
            Self::Lease { process, seconds } => {
                row.int(*process).int(*seconds.min(&LEASE_SECONDS));
                Statement::insert("wakeline_leases (process, seconds)", Rows::Plain(row))
            }
            Self::Insert(rows) => Statement::insert(
                "wakeline_chunks (at, run, process, position, key, started, labels, size, head, outline, body, words)",
                Rows::Compressed(rows),
            ),
            Self::CountLabelled(labels) => Statement::new(format!(
                "SELECT toInt64(count()) FROM (SELECT 1 FROM wakeline_labels
                 WHERE label IN {{labels:Array(Int64)}} LIMIT {COMMON_LABEL})"
            ))
            .with_list("labels", labels),
            Self::Starts(starts) => starts.statement(),
            Self::Named(low, high) => Statement::new(
                "SELECT DISTINCT run FROM wakeline_places
                 WHERE run BETWEEN {low:UInt128} AND {high:UInt128} ORDER BY run LIMIT 5",
            )
            .with("low", low)
            .with("high", high),
            Self::Chunks { runs, outline, body } => Statement::new(format!(
                "SELECT at, run, process, position, key, started, labels, size, head, {}, {},
                     toUInt8(process GLOBAL IN ({ALIVE}))
                 FROM wakeline_chunks PREWHERE (at, run) GLOBAL IN
                     (SELECT at, run FROM wakeline_places WHERE run IN {{runs:Array(UInt128)}})",
                if *outline { "outline" } else { "'' AS no_outline" },
                if *body { "body" } else { "'' AS no_body" },
            ))
            .with_list("runs", runs),
            Self::Pulse => Statement::new(format!(
                "SELECT now64(6), assumeNotNull((SELECT max(at) FROM wakeline_deleted WHERE run = 0)),
                     groupArray(process) FROM ({ALIVE})"
            )),
            Self::Recent(since) => Statement::new(format!(
                "SELECT run, received FROM wakeline_chunks
                 WHERE received > fromUnixTimestamp64Micro({{since:Int64}}, 'UTC')
                 ORDER BY received DESC, at DESC, position DESC LIMIT {MAX_RECENT}"
            ))
            .with("since", since),
            Self::BegunBy(processes) => Statement::new(format!(
                "SELECT run FROM wakeline_starts WHERE process IN {{processes:Array(Int64)}}
                 AND at > now64(6) - INTERVAL 1 DAY ORDER BY started DESC LIMIT {MAX_IDS}"
            ))
            .with_list("processes", processes),
            Self::Size => Statement::new(format!(
                "SELECT assumeNotNull(({BYTES})), toInt64(count()) FROM wakeline_starts FINAL"
            )),
        })
    }
}

impl Starts {
    fn statement<'a>(&self) -> Statement<'a> {
        // A chunk is written after its run began, give or take the difference between two clocks.
        const WRITTEN: &str = "at >= fromUnixTimestamp64Micro({written:Int64}, 'UTC')";
        let written = self.since.saturating_sub(3_600_000_000).clamp(0, 1 << 52);
        let mut statement = Statement::new(
            "SELECT started, run FROM wakeline_starts
             WHERE started BETWEEN {since:Int64} AND {until:Int64}
             AND (started < {until:Int64} OR run < {run:UInt128})",
        );
        for (n, labels) in self.labels.iter().enumerate() {
            statement = statement.with_list(&format!("labels{n}"), labels);
            statement.sql += &format!(
                " AND run GLOBAL IN (SELECT run FROM wakeline_labels
                  WHERE label IN {{labels{n}:Array(Int64)}} AND {WRITTEN})"
            );
        }
        let mut conditions = Vec::new();
        for (n, word) in self.words.iter().enumerate() {
            // A parameter is read as a field of TabSeparated.
            let word = word.replace('\\', "\\\\").replace('\t', "\\t").replace('\n', "\\n");
            statement = statement.with(&format!("word{n}"), word);
            conditions.push(format!("position(words, {{word{n}:String}}) > 0"));
        }
        if !conditions.is_empty() {
            let (any, all) = (conditions.join(" OR "), conditions.join(") AND max("));
            statement.sql += &format!(
                " AND run GLOBAL IN (SELECT run FROM wakeline_chunks WHERE {WRITTEN} AND ({any})
                  GROUP BY run HAVING max({all}))"
            );
        }
        statement.sql += " ORDER BY started DESC, run DESC LIMIT {limit:UInt64}";
        (statement.with("since", self.since).with("written", written))
            .with("until", self.before.0)
            .with("run", self.before.1)
            .with("limit", self.limit)
    }
}
