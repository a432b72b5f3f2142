//! Reads the store. Each question gets its own connection and one snapshot, so a reader holds
//! nothing between questions, and nothing across a fork.

use std::path::PathBuf;

use rusqlite::types::Value;
use rusqlite::{Connection, Row, params_from_iter};

use super::fault::{Fault, Result};
use super::keyring::Keyring;
use super::log::{Blocks, Cursor, Entry};
use super::{database, presence};
use crate::Error;
use crate::fork::Fence;
use crate::model::{ProcessId, Run, RunId, RunSummary, Status, StepId, Timestamp, Totals, Usage};
use crate::settings::Location;
use crate::store::assemble::Assembler;
use crate::store::{Filter, Store};

const MAX_CANDIDATES: usize = 5;

pub struct Reader {
    dir: PathBuf,
    passphrase: Option<String>,
}

impl Reader {
    /// A folder that the user named must be a store. The default one may be yet to come.
    pub fn open(location: &Location) -> crate::Result<Self> {
        let dir = location.folder();
        let why = match std::fs::metadata(&dir) {
            Ok(metadata) if !metadata.is_dir() => Some("it is a file".to_owned()),
            _ if location.dir.is_none() => None,
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                Some("there is no such folder".to_owned())
            }
            _ => matches!(dir.join(database::FILE).try_exists(), Ok(false))
                .then(|| format!("it has no {}", database::FILE)),
        };
        if let Some(why) = why {
            return Err(Error::NotAStore { dir, why });
        }
        let reader = Self { dir, passphrase: location.key.clone() };
        reader.ask(|_| Ok(()))?;
        Ok(reader)
    }

    /// `None` if the store is yet to be created.
    fn ask<T>(
        &self,
        question: impl FnOnce(&mut Snapshot) -> Result<T>,
    ) -> crate::Result<Option<T>> {
        let _fence = Fence::enter();
        let attempt = || {
            // A process is dead only if it was so both before and after the snapshot was taken.
            let mut alive = presence::alive(&self.dir);
            let Some(mut connection) = database::open_to_read(&self.dir)? else { return Ok(None) };
            let transaction = connection.transaction()?;
            let keyring = Keyring::load(&transaction, self.passphrase.as_deref())?;
            alive.extend(presence::alive(&self.dir));
            let cursor = Cursor::new(Blocks { connection: &transaction, keyring: &keyring });
            question(&mut Snapshot { connection: &transaction, keyring: &keyring, cursor, alive })
                .map(Some)
        };
        attempt().map_err(|fault: Fault| fault.at(&self.dir))
    }
}

impl Store for Reader {
    fn runs(&self, filter: &Filter) -> crate::Result<Vec<RunSummary>> {
        let summaries = self.ask(|snapshot| {
            snapshot.select(filter)?.iter().map(|row| snapshot.summary(row)).collect()
        })?;
        Ok(summaries.unwrap_or_default())
    }

    fn run(&self, name: &str) -> crate::Result<Run> {
        let found = self.ask(|snapshot| {
            let rows = match RunId::range(name) {
                _ if name == "latest" => {
                    snapshot.select(&Filter { limit: Some(1), ..Filter::default() })?
                }
                Some((low, high)) => {
                    let sql =
                        format!("WHERE id BETWEEN ? AND ? ORDER BY id LIMIT {MAX_CANDIDATES}");
                    snapshot.rows(&sql, vec![low.0.to_vec().into(), high.0.to_vec().into()])?
                }
                None => Vec::new(),
            };
            Ok(match &rows[..] {
                [row] => Ok(snapshot.assemble(row, Reach::Steps)?),
                rows => Err(rows.iter().map(|row| row.id.to_string()).collect()),
            })
        })?;
        found.unwrap_or(Err(Vec::new())).map_err(|ids| match name {
            _ if !ids.is_empty() => Error::AmbiguousRun { prefix: name.to_owned(), ids },
            "latest" => Error::NoRuns { dir: self.dir.clone() },
            _ => Error::UnknownRun { dir: self.dir.clone(), run: name.to_owned() },
        })
    }

    fn place(&self) -> String {
        self.dir.display().to_string()
    }
}

/// The newest run that meets `filter`, for a writer's own connection.
pub fn newest(blocks: Blocks, filter: &Filter) -> Result<Option<RunSummary>> {
    let Blocks { connection, keyring } = blocks;
    let transaction = connection.unchecked_transaction()?;
    let mut snapshot = Snapshot {
        connection: &transaction,
        keyring,
        cursor: Cursor::new(blocks),
        alive: Vec::new(),
    };
    snapshot.select(filter)?.first().map(|row| snapshot.summary(row)).transpose()
}

struct Snapshot<'a> {
    connection: &'a Connection,
    keyring: &'a Keyring,
    cursor: Cursor<'a>,
    alive: Vec<ProcessId>,
}

#[derive(Clone, Copy, PartialEq)]
enum Reach {
    RunOnly,
    Steps,
}

struct RunRow {
    n: i64,
    id: RunId,
    started: Timestamp,
    complete: bool,
    totals: Totals,
}

impl Snapshot<'_> {
    fn select(&self, filter: &Filter) -> Result<Vec<RunRow>> {
        let mut sql = String::from("WHERE started BETWEEN ? AND ?");
        let mut values: Vec<Value> = vec![
            filter.since.map_or(i64::MIN, |at| at.0).into(),
            filter.until.map_or(i64::MAX, |at| at.0).into(),
        ];
        let alive =
            self.alive.iter().map(|process| process.0.to_string()).collect::<Vec<_>>().join(",");
        match filter.status {
            None => {}
            Some(Status::Running) => {
                sql += &format!(" AND status IS NULL AND process IN ({alive})")
            }
            Some(Status::Interrupted) => {
                sql += &format!(
                    " AND (status = 'interrupted' OR status IS NULL AND coalesce(process, -1) NOT IN ({alive}))"
                )
            }
            Some(status) => {
                sql += " AND status = ?";
                values.push(status.word().to_owned().into());
            }
        }
        if let Some(id) = filter.id {
            sql += " AND id = ?";
            values.push(id.0.to_vec().into());
        }
        for (label, value) in &filter.labels {
            sql += " AND n IN (SELECT run FROM labels WHERE hash IN (?, ?))";
            values.extend(
                [self.keyring.label(*label, value), self.keyring.plain_label(*label, value)]
                    .map(Value::from),
            );
        }
        sql += " ORDER BY started DESC, n DESC LIMIT ?";
        values.push(filter.limit.and_then(|limit| i64::try_from(limit).ok()).unwrap_or(-1).into());
        self.rows(&sql, values)
    }

    fn rows(&self, condition: &str, values: Vec<Value>) -> Result<Vec<RunRow>> {
        let mut query =
            self.connection.prepare_cached(&format!("SELECT * FROM runs {condition}"))?;
        Ok(query.query_map(params_from_iter(values), run_row)?.collect::<rusqlite::Result<_>>()?)
    }

    fn summary(&mut self, row: &RunRow) -> Result<RunSummary> {
        Ok(RunSummary { totals: row.totals, ..self.assemble(row, Reach::RunOnly)?.summary })
    }

    fn assemble(&mut self, row: &RunRow, reach: Reach) -> Result<Run> {
        let mut assembler = Assembler::new(row.id, row.started);
        let mut query = self.connection.prepare_cached(
            "SELECT entry FROM chunks WHERE run = ? AND head >= ? ORDER BY entry",
        )?;
        for id in query.query_map((row.n, reach == Reach::RunOnly), |row| row.get(0))? {
            let id = id?;
            let block = self.cursor.block(id)?;
            let (process, facts) = match block.entry(id)? {
                Entry::Chunk { run, process, facts } if run == row.id.0 => (process, facts),
                _ => return Err(Fault::Damaged("a run points at what is not its own")),
            };
            for (step, fact) in
                facts.iter().filter(|(step, _)| reach == Reach::Steps || *step == StepId::ROOT)
            {
                assembler.add(process, *step, fact.try_map(|split| self.cursor.join(id, split))?);
            }
        }
        let mut run = assembler.finish(|process| self.alive.contains(&process));
        run.summary.complete &= row.complete;
        Ok(run)
    }
}

fn run_row(row: &Row) -> rusqlite::Result<RunRow> {
    let count = |column: &str| {
        Ok::<_, rusqlite::Error>(row.get::<_, Option<i64>>(column)?.map(i64::unsigned_abs))
    };
    let usage = Usage {
        input_tokens: count("input_tokens")?,
        output_tokens: count("output_tokens")?,
        cache_read_tokens: count("cache_read_tokens")?,
        cache_write_tokens: count("cache_write_tokens")?,
        reasoning_tokens: count("reasoning_tokens")?,
    };
    Ok(RunRow {
        n: row.get("n")?,
        id: RunId(row.get("id")?),
        started: Timestamp(row.get("started")?),
        complete: row.get("complete")?,
        totals: Totals {
            steps: count("steps")?.unwrap_or(0),
            usage,
            priced_usd: row.get("priced_usd")?,
            unpriced_calls: count("unpriced_calls")?.unwrap_or(0),
        },
    })
}
