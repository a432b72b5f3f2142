//! Chooses the runs to delete, and deletes their rows.

use std::path::Path;

use rusqlite::params_from_iter;

use super::fault::Result;
use super::handle::Handle;
use super::head::Head;
use super::log::Blocks;
use super::row::RunRow;
use super::{index, presence, read, scrub, sweep};
use crate::model::{RunId, Status, Timestamp};
use crate::pipeline::dedup::EntryId;
use crate::store::{Filter, Ticket};

/// Of the runs that meet `filter` and are among `runs`, those past a limit; with no limit, all.
#[derive(Default)]
pub struct Criteria {
    pub filter: Filter,
    /// Empty for any.
    pub runs: Vec<EntryId>,
    pub before: Option<Timestamp>,
    pub max_bytes: Option<u64>,
}

#[derive(Default)]
pub struct Choice {
    /// Oldest first, each with whether it had ended.
    pub doomed: Vec<(RunId, bool)>,
    pub spared: Vec<RunId>,
    /// They go for their age or size alone, and not because someone wants them forgotten.
    is_routine: bool,
    next: usize,
}

impl Choice {
    /// Runs that begin at entry `end` or later are left out.
    pub fn make(blocks: Blocks, dir: &Path, criteria: &Criteria, end: EntryId) -> Result<Self> {
        let Criteria { filter, runs, before, max_bytes } = criteria;
        let has_limit = before.is_some() || max_bytes.is_some();
        let used = used_bytes(blocks)?;
        let excess = max_bytes.map_or(0, |max| used.saturating_sub(max));
        let shares = (excess > 0).then(|| Shares::estimate(blocks, used)).transpose()?;

        let alive = presence::alive(dir);
        let (mut sql, values) = read::conditions(filter, blocks, &alive)?;
        if !runs.is_empty() {
            let runs: Vec<_> = runs.iter().map(ToString::to_string).collect();
            sql += &format!(" AND n IN ({})", runs.join(","));
        }
        // The plus keeps SQLite to the index by start, so that it need not sort.
        let sql = format!("SELECT * FROM runs {sql} AND +n < {end} ORDER BY started, n");
        let is_routine = has_limit && runs.is_empty() && filter.labels.is_empty();
        let (mut choice, mut freed) = (Self { is_routine, ..Self::default() }, 0);
        for row in
            blocks.connection.prepare(&sql)?.query_map(params_from_iter(values), RunRow::read)?
        {
            let row = row?;
            let is_old = before.is_some_and(|before| row.started < before);
            if has_limit && !is_old && freed >= excess {
                break;
            }
            let is_paused = || row.status.as_deref() == Some(Status::Paused.word());
            if row.is_running(&alive)
                || is_routine && is_paused() && Ticket::of(dir, row.id).exists()
            {
                choice.spared.push(row.id);
            } else {
                choice.doomed.push((row.id, row.status.is_some()));
                freed += shares.as_ref().map_or(0, |shares| shares.of(row.n, row.bytes));
            }
        }
        Ok(choice)
    }

    pub fn is_done(&self) -> bool {
        self.next == self.doomed.len()
    }

    /// Deletes the next runs in one short transaction, and gives those that it deleted.
    pub fn delete_some(
        &mut self,
        handle: &mut Handle,
        dir: &Path,
        mut note: impl FnMut(&mut Head),
    ) -> Result<Vec<RunId>> {
        let (mut next, mut deleted) = (self.next, Vec::new());
        handle.slice(|blocks, head| {
            let Some(&(id, had_ended)) = self.doomed.get(next) else { return Ok(false) };
            next += 1;
            // Since it was chosen, a run may have ended, gone on, or been joined by a process.
            let is_unchanged = |row: &RunRow| {
                had_ended == row.status.is_some()
                    && (had_ended || !row.is_running(&presence::alive(dir)))
            };
            if let Some(row) = RunRow::find(blocks, id)?.filter(is_unchanged) {
                if deleted.is_empty() {
                    sweep::restart(blocks, head)?;
                    head.epoch += 1;
                    note(head);
                }
                index::remove(blocks, head, &row, self.is_routine)?;
                deleted.push(id);
            }
            Ok(true)
        })?;
        self.next = next;
        deleted.iter().for_each(|&run| Ticket::of(dir, run).erase());
        if !deleted.is_empty() {
            scrub::remove_caches(dir)?;
        }
        Ok(deleted)
    }
}

/// The size of the database without its free pages.
pub fn used_bytes(blocks: Blocks) -> Result<u64> {
    let pragma = |name| scrub::pragma(blocks.connection, name);
    Ok(((pragma("page_count")? - pragma("freelist_count")?) * pragma("page_size")?).unsigned_abs())
}

/// Divides the store's size among its runs. Content counts for the run that first brought it, at
/// the compression of the block where that run begins; all else counts for every run alike.
struct Shares {
    ratios: Vec<(EntryId, f64)>,
    each: u64,
}

impl Shares {
    fn estimate(blocks: Blocks, used: u64) -> Result<Self> {
        let connection = blocks.connection;
        let ratios = connection
            .prepare("SELECT id, 1.0 * length(data) / max(size, 1) FROM blocks ORDER BY id")?
            .query_map([], |row| row.try_into())?
            .collect::<rusqlite::Result<_>>()?;
        let mut shares = Self { ratios, each: 0 };
        let (mut runs, mut rest) = (0, used.saturating_sub(super::database::EMPTY_BYTES));
        for row in
            connection.prepare("SELECT n, bytes FROM runs")?.query_map([], |row| row.try_into())?
        {
            let (n, bytes) = row?;
            (runs, rest) = (runs + 1, rest.saturating_sub(shares.of(n, bytes)));
        }
        shares.each = rest.div_ceil(u64::max(runs, 1));
        Ok(shares)
    }

    fn of(&self, n: EntryId, bytes: i64) -> u64 {
        let before = &self.ratios[..self.ratios.partition_point(|&(first, _)| first <= n)];
        self.each + (bytes as f64 * before.last().map_or(1.0, |&(_, ratio)| ratio)) as u64
    }
}
