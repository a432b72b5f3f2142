//! Reads the store. Each question gets its own connection and one snapshot, so a reader holds
//! nothing between questions, and nothing across a fork.

mod scan;

use std::path::PathBuf;

use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};

use super::fault::{Fault, Result};
use super::keyring::Keyring;
use super::log::{Blocks, Cursor, Entry};
use super::row::RunRow;
use super::{database, presence};
use crate::Error;
use crate::fork::Fence;
use crate::model::{Label, ProcessId, Run, RunId, RunSummary, Status};
use crate::settings::Location;
use crate::store::assemble::Assembler;
use crate::store::{Cache, Filter, Scan, Store, Visitor, not_one};

const MAX_CANDIDATES: usize = 5;
/// The runs of a label that has fewer are cheap to sort.
const COMMON_LABEL: i64 = 500;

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
        Self::awaiting(location)
    }

    /// Reads as empty until the store is created.
    pub fn awaiting(location: &Location) -> crate::Result<Self> {
        let dir = location.folder();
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
            let rows = snapshot.named(name)?;
            Ok(match &rows[..] {
                [row] => Ok(snapshot.assemble(row, Reach::Steps)?),
                rows => Err(rows.iter().map(|row| row.id.to_string()).collect()),
            })
        })?;
        found.unwrap_or(Err(Vec::new())).map_err(|ids| not_one(&self.dir, name, ids))
    }

    fn scan(&self, scan: &Scan, visit: Visitor) -> crate::Result<()> {
        self.visit(scan, visit)
    }

    fn cache(&self) -> crate::Result<Option<Cache>> {
        self.cache_state()
    }

    fn changed_since(&self, position: i64) -> crate::Result<Vec<RunId>> {
        self.written_since(position)
    }

    fn place(&self) -> String {
        self.dir.display().to_string()
    }

    fn watch(&self) -> crate::Result<crate::store::Watch> {
        super::watch::begin(self.dir.clone())
    }
}

/// The newest run that meets `filter`, inside a writer's own transaction.
pub fn newest(blocks: Blocks, filter: &Filter) -> Result<Option<RunSummary>> {
    let mut snapshot = Snapshot::of(blocks);
    snapshot.select(filter)?.first().map(|row| snapshot.summary(row)).transpose()
}

/// Some of the runs that an id, a prefix or `latest` may mean.
pub fn named(blocks: Blocks, name: &str) -> Result<Vec<RunRow>> {
    Snapshot::of(blocks).named(name)
}

/// The `WHERE` clause for `filter`, and its values.
pub fn conditions(
    filter: &Filter,
    blocks: Blocks,
    alive: &[ProcessId],
) -> Result<(String, Vec<Value>)> {
    let keyring = blocks.keyring;
    let mut sql = String::from("WHERE started BETWEEN ? AND ?");
    let mut values: Vec<Value> =
        vec![filter.since.map_or(i64::MIN, |at| at.0).into(), filter.latest_start().0.into()];
    if let Some((started, id)) = filter.after {
        sql += " AND (started < ? OR n < coalesce((SELECT n FROM runs WHERE id = ?), 1 << 62))";
        values.extend([started.0.into(), id.0.to_vec().into()]);
    }
    let alive = alive.iter().map(|process| process.0.to_string()).collect::<Vec<_>>().join(",");
    match filter.status {
        None => {}
        Some(Status::Running) => sql += &format!(" AND status IS NULL AND process IN ({alive})"),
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
        sql += has_label(blocks, filter, *label, value)?;
        values.extend(
            [keyring.label(*label, value), keyring.plain_label(*label, value)].map(Value::from),
        );
    }
    Ok((sql, values))
}

/// The condition that a run has a label. SQLite has no statistics to choose between reading a
/// rare label's runs, and trying the newest runs for a common one.
fn has_label(blocks: Blocks, filter: &Filter, label: Label, value: &str) -> Result<&'static str> {
    let hashes = (blocks.keyring.label(label, value), blocks.keyring.plain_label(label, value));
    let sql = "SELECT 1 FROM labels WHERE hash IN (?, ?) LIMIT 1 OFFSET ?";
    let is_common = filter.id.is_some()
        || blocks.connection.prepare_cached(sql)?.exists((hashes.0, hashes.1, COMMON_LABEL))?;
    Ok(match is_common {
        // The + keeps the planner from turning this into a join that starts at the labels.
        true => " AND EXISTS (SELECT 1 FROM labels WHERE hash IN (?, ?) AND run = +n)",
        false => " AND n IN (SELECT run FROM labels WHERE hash IN (?, ?))",
    })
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
    /// Steps without their inputs and outputs.
    Outline,
    Steps,
}

impl<'a> Snapshot<'a> {
    fn of(blocks: Blocks<'a>) -> Self {
        let Blocks { connection, keyring } = blocks;
        Self { connection, keyring, cursor: Cursor::new(blocks), alive: Vec::new() }
    }

    fn named(&self, name: &str) -> Result<Vec<RunRow>> {
        match RunId::range(name) {
            _ if name == "latest" => self.select(&Filter { limit: Some(1), ..Filter::default() }),
            Some((low, high)) => {
                let sql = format!("WHERE id BETWEEN ? AND ? ORDER BY id LIMIT {MAX_CANDIDATES}");
                self.rows(&sql, vec![low.0.to_vec().into(), high.0.to_vec().into()])
            }
            None => Ok(Vec::new()),
        }
    }

    fn select(&self, filter: &Filter) -> Result<Vec<RunRow>> {
        let blocks = Blocks { connection: self.connection, keyring: self.keyring };
        let (mut sql, mut values) = conditions(filter, blocks, &self.alive)?;
        if filter.hides_results() {
            sql += " AND +n NOT IN (SELECT run FROM labels WHERE hash IN (?, ?))";
            let (keyring, tag) = (self.keyring, Filter::RESULTS);
            let hashes = [keyring.label(Label::Tag, tag), keyring.plain_label(Label::Tag, tag)];
            values.extend(hashes.map(Value::from));
        }
        sql += " ORDER BY started DESC, n DESC LIMIT ?";
        values.push(filter.limit.and_then(|limit| i64::try_from(limit).ok()).unwrap_or(-1).into());
        self.rows(&sql, values)
    }

    fn rows(&self, condition: &str, values: Vec<Value>) -> Result<Vec<RunRow>> {
        let mut query =
            self.connection.prepare_cached(&format!("SELECT * FROM runs {condition}"))?;
        Ok(query
            .query_map(params_from_iter(values), RunRow::read)?
            .collect::<rusqlite::Result<_>>()?)
    }

    fn summary(&mut self, row: &RunRow) -> Result<RunSummary> {
        Ok(RunSummary { totals: row.totals, ..self.assemble(row, Reach::RunOnly)?.summary })
    }

    fn assemble(&mut self, row: &RunRow, reach: Reach) -> Result<Run> {
        let mut assembler = Assembler::new(row.id, row.started);
        let chunks = row.chunks(Blocks { connection: self.connection, keyring: self.keyring })?;
        for (id, _) in chunks.into_iter().filter(|&(_, head)| head || reach != Reach::RunOnly) {
            let block = self.cursor.block(id)?;
            let (process, facts) = match block.entry(id)? {
                Entry::Chunk { run, process, facts } if run == row.id.0 => (process, facts),
                _ => return Err(Fault::Damaged("a run points at what is not its own")),
            };
            for (step, fact) in facts.iter().filter(|(step, fact)| reach.takes(*step, fact)) {
                assembler.add(process, *step, fact.try_map(|split| self.cursor.join(id, split))?);
            }
        }
        let mut run = assembler.finish(|process| self.alive.contains(&process));
        run.summary.complete &= row.complete;
        Ok(run)
    }
}
