//! Keeps the rows that find a run in step with the log.

use std::time::Duration;

use rusqlite::OptionalExtension;

use super::fault::Result;
use super::head::Head;
use super::log::Blocks;
use super::row::RunRow;
use crate::model::{Chunk, Fact, ProcessId, Status, StepId, Timestamp, Totals};
use crate::pipeline::dedup::EntryId;
use crate::store::change::Change;

/// How long a deleted run's late facts are refused.
const REMEMBERED: Duration = Duration::from_secs(30 * 24 * 3600);
/// Of the runs that went for age or size, only this many are remembered, or the list would fill
/// the store that they made room in.
const REMEMBERED_ROUTINE: i64 = 2000;

/// A chunk, as the log now holds it.
pub struct Logged {
    pub entry: EntryId,
    pub process: ProcessId,
    pub bytes: usize,
}

/// `row` is the run's, if it has one yet.
pub fn add(
    blocks: Blocks,
    head: &mut Head,
    row: Option<RunRow>,
    chunk: &Chunk,
    logged: &Logged,
) -> Result<()> {
    let change = Change::of(chunk);
    let row = row.unwrap_or_else(|| {
        head.roll ^= blocks.keyring.run_in_roll(logged.entry);
        RunRow::new(logged.entry, chunk.run, blocks.keyring.current())
    });
    for (label, value) in change.labels.iter().chain(&chunk.labels) {
        add_label(blocks, head, blocks.keyring.label(*label, value), row.n)?;
    }
    row.extend(blocks, (logged.entry, change.head), |row| change.apply(row, logged))
}

pub fn add_label(blocks: Blocks, head: &mut Head, hash: i64, run: EntryId) -> Result<()> {
    let sql = "INSERT OR IGNORE INTO labels (hash, run) VALUES (?, ?)";
    if blocks.connection.prepare_cached(sql)?.execute([hash, run])? == 1 {
        head.roll ^= blocks.keyring.label_in_roll(hash, run);
    }
    Ok(())
}

/// Its entries and its labels are left for the sweep.
pub fn remove(blocks: Blocks, head: &mut Head, row: &RunRow, is_routine: bool) -> Result<()> {
    let connection = blocks.connection;
    connection.prepare_cached("DELETE FROM chunks WHERE run = ?")?.execute([row.n])?;
    connection.prepare_cached("DELETE FROM runs WHERE n = ?")?.execute([row.n])?;
    connection.prepare_cached("INSERT OR REPLACE INTO deleted VALUES (?, ?, ?, ?)")?.execute((
        row.id.0,
        Timestamp::now().0,
        row.process.is_some(),
        is_routine,
    ))?;
    head.roll ^= blocks.keyring.run_in_roll(row.n);
    Ok(())
}

/// Whether the chunk of a run that has no row is a late part of a deleted one. A second start is
/// not: someone is importing the run again.
pub fn is_late(blocks: Blocks, chunk: &Chunk) -> Result<bool> {
    let had_start: Option<bool> = blocks
        .connection
        .prepare_cached("SELECT had_start FROM deleted WHERE id = ?")?
        .query_row([chunk.run.0], |row| row.get(0))
        .optional()?;
    let starts = |fact: &(StepId, Fact)| matches!(fact, (StepId::ROOT, Fact::Start { .. }));
    Ok(had_start.is_some_and(|had_start| !had_start || !chunk.facts.iter().any(starts)))
}

pub fn forget_old_deletions(blocks: Blocks) -> Result<()> {
    blocks.connection.execute(
        "DELETE FROM deleted WHERE at < ? OR routine AND at <=
             (SELECT at FROM deleted WHERE routine ORDER BY at DESC LIMIT 1 OFFSET ?)",
        [Timestamp::now().0 - REMEMBERED.as_micros() as i64, REMEMBERED_ROUTINE],
    )?;
    Ok(())
}

impl Change {
    fn apply(&self, row: &mut RunRow, logged: &Logged) {
        if let Some(started) = self.started {
            (row.started, row.process) = (started, Some(logged.process));
        } else if row.process != Some(logged.process) {
            row.guest = Some(logged.process);
        }
        if let Some(status) = self.status {
            row.status = (status != Status::Running).then(|| status.word().into());
        }
        row.complete &= !self.lost;
        row.bytes = row.bytes.saturating_add(logged.bytes as i64);

        let Totals { steps, usage, priced_usd, unpriced_calls } = self.totals;
        let totals = &mut row.totals;
        totals.steps += steps;
        totals.usage.add(&usage);
        totals.priced_usd = totals.priced_usd.into_iter().chain(priced_usd).reduce(|a, b| a + b);
        totals.unpriced_calls += unpriced_calls;
    }
}
