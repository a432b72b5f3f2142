//! A run's row, and the proof that binds it to its chunks.
//!
//! The proof is a chain over the run's chunks, masked with a hash of the row. A writer unmasks it,
//! adds a link and masks it again, so what was changed behind its back stays wrong.

use rusqlite::{OptionalExtension, params};

use super::fault::{Fault, Result};
use super::log::Blocks;
use crate::model::{ProcessId, RunId, Timestamp, Totals, Usage};
use crate::pipeline::dedup::EntryId;
use crate::pipeline::seal::{Claim, Keys};

pub struct RunRow {
    /// The entry of its first chunk.
    pub n: EntryId,
    pub id: RunId,
    pub started: Timestamp,
    pub process: Option<ProcessId>,
    pub guest: Option<ProcessId>,
    pub status: Option<String>,
    pub complete: bool,
    pub totals: Totals,
    pub bytes: i64,
    pub proof: i64,
}

/// A chunk's entry, and whether it speaks of the run itself.
pub type Link = (EntryId, bool);

impl RunRow {
    pub fn new(n: EntryId, id: RunId, keys: &Keys) -> Self {
        let mut row = Self {
            n,
            id,
            started: Timestamp::now(),
            process: None,
            guest: None,
            status: None,
            complete: true,
            totals: Totals::default(),
            bytes: 0,
            proof: 0,
        };
        row.proof = row.mask(keys);
        row
    }

    pub fn find(blocks: Blocks, id: RunId) -> Result<Option<Self>> {
        let mut query = blocks.connection.prepare_cached("SELECT * FROM runs WHERE id = ?")?;
        Ok(query.query_row([id.0], Self::read).optional()?)
    }

    /// Reads a row of `SELECT * FROM runs`.
    pub fn read(row: &rusqlite::Row) -> rusqlite::Result<Self> {
        let count = |column| row.get::<_, Option<i64>>(column).map(|n| n.map(i64::unsigned_abs));
        let process = |column| row.get::<_, Option<i64>>(column).map(|id| id.map(ProcessId));
        Ok(Self {
            n: row.get(0)?,
            id: RunId(row.get(1)?),
            started: Timestamp(row.get(2)?),
            process: process(3)?,
            guest: process(4)?,
            status: row.get(5)?,
            complete: row.get(6)?,
            totals: Totals {
                steps: count(7)?.unwrap_or(0),
                usage: Usage {
                    input_tokens: count(8)?,
                    output_tokens: count(9)?,
                    cache_read_tokens: count(10)?,
                    cache_write_tokens: count(11)?,
                    reasoning_tokens: count(12)?,
                },
                priced_usd: row.get(13)?,
                unpriced_calls: count(14)?.unwrap_or(0),
            },
            bytes: row.get(15)?,
            proof: row.get(16)?,
        })
    }

    /// Adds a chunk, with what it changes in the row.
    pub fn extend(
        mut self,
        blocks: Blocks,
        link: Link,
        change: impl FnOnce(&mut Self),
    ) -> Result<()> {
        let keys = blocks.keyring.at(self.n);
        let chain = chain(keys, self.proof ^ self.mask(keys), link);
        change(&mut self);
        // SQLite gives back neither a NaN nor the sign of a zero.
        self.totals.priced_usd =
            self.totals.priced_usd.filter(|usd| !usd.is_nan()).map(|usd| usd + 0.0);
        let Totals { steps, usage, priced_usd, unpriced_calls } = self.totals;
        let count = |count: Option<u64>| count.map(u64::cast_signed);
        let sql = if link.0 == self.n {
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        } else {
            "UPDATE runs SET (started, process, guest, status, complete, steps, input_tokens,
                 output_tokens, cache_read_tokens, cache_write_tokens, reasoning_tokens, priced_usd,
                 unpriced_calls, bytes, proof) = (?3, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
             WHERE n = ?1"
        };
        blocks.connection.prepare_cached(sql)?.execute(params![
            self.n,
            self.id.0,
            self.started.0,
            self.process.map(|process| process.0),
            self.guest.map(|process| process.0),
            self.status,
            self.complete,
            steps.cast_signed(),
            count(usage.input_tokens),
            count(usage.output_tokens),
            count(usage.cache_read_tokens),
            count(usage.cache_write_tokens),
            count(usage.reasoning_tokens),
            priced_usd,
            unpriced_calls.cast_signed(),
            self.bytes,
            chain ^ self.mask(keys),
        ])?;
        let sql = "INSERT INTO chunks (run, entry, head) VALUES (?, ?, ?)";
        blocks.connection.prepare_cached(sql)?.execute((self.n, link.0, link.1))?;
        Ok(())
    }

    /// The run's chunks in order, if they and the row are as they were written.
    pub fn chunks(&self, blocks: Blocks) -> Result<Vec<Link>> {
        let links = self.unproven_chunks(blocks)?;
        if self.prove(blocks.keyring.at(self.n), &links) != self.proof {
            return Err(Fault::Damaged("a run's row or its list of chunks fails its check"));
        }
        Ok(links)
    }

    /// Moves the proof to the current keys. One that was wrong stays wrong.
    pub fn seal(&self, blocks: Blocks) -> Result<()> {
        let links = self.unproven_chunks(blocks)?;
        let error = self.proof ^ self.prove(blocks.keyring.at(self.n), &links);
        let proof = error ^ self.prove(blocks.keyring.current(), &links);
        let sql = "UPDATE runs SET proof = ? WHERE n = ?";
        blocks.connection.prepare_cached(sql)?.execute([proof, self.n])?;
        Ok(())
    }

    /// Whether it has not ended, and a process that wrote to it lives.
    pub fn is_running(&self, alive: &[ProcessId]) -> bool {
        let mut writers = self.process.iter().chain(&self.guest);
        self.status.is_none() && writers.any(|process| alive.contains(process))
    }

    fn unproven_chunks(&self, blocks: Blocks) -> Result<Vec<Link>> {
        let sql = "SELECT entry, head FROM chunks WHERE run = ? ORDER BY entry";
        let mut query = blocks.connection.prepare_cached(sql)?;
        Ok(query.query_map([self.n], |row| row.try_into())?.collect::<rusqlite::Result<_>>()?)
    }

    fn prove(&self, keys: &Keys, links: &[Link]) -> i64 {
        links.iter().fold(0, |before, &link| chain(keys, before, link)) ^ self.mask(keys)
    }

    fn mask(&self, keys: &Keys) -> i64 {
        let Self { n, id, started, process, guest, status, complete, totals, bytes, .. } = self;
        let Totals { steps, usage, priced_usd, unpriced_calls } = totals;
        let totals = (steps, usage, priced_usd, unpriced_calls);
        keys.prove(Claim::Row, &(n, id.0, started, process, guest, status, complete, totals, bytes))
    }
}

fn chain(keys: &Keys, before: i64, link: Link) -> i64 {
    keys.prove(Claim::Chunk, &(before, link))
}
