//! Keeps the rows that find a run in step with the log.

use rusqlite::{Connection, params};

use super::fault::Result;
use super::log::Blocks;
use crate::model::{Chunk, Fact, Notes, ProcessId, Slot, Status, StepId, Timestamp, Totals};
use crate::pipeline::dedup::EntryId;
use crate::store::Label;

pub fn add(blocks: Blocks, chunk: &Chunk, entry: EntryId, process: ProcessId) -> Result<()> {
    let change = Change::of(chunk);
    let run = change.apply(blocks.connection, chunk, process)?;
    let sql = "INSERT INTO chunks (run, entry, head) VALUES (?, ?, ?)";
    blocks.connection.prepare_cached(sql)?.execute((run, entry, change.head))?;
    let mut insert = blocks
        .connection
        .prepare_cached("INSERT OR IGNORE INTO labels (hash, run) VALUES (?, ?)")?;
    for (label, value) in change.labels.iter().chain(&chunk.labels) {
        insert.execute([blocks.keyring.label(*label, value), run])?;
    }
    Ok(())
}

/// What a chunk changes in its run's row.
#[derive(Default)]
struct Change {
    started: Option<Timestamp>,
    status: Option<Status>,
    head: bool,
    lost: bool,
    totals: Totals,
    labels: Vec<(Label, String)>,
}

impl Change {
    fn of(chunk: &Chunk) -> Self {
        let mut change = Self::default();
        for (step, fact) in &chunk.facts {
            let is_root = *step == StepId::ROOT;
            change.head |= is_root;
            match fact {
                Fact::Start { name, at, .. } if is_root => {
                    change.started = Some(*at);
                    change.label(Label::Name, name);
                }
                Fact::Start { api, name, .. } => {
                    change.totals.steps += 1;
                    if api.is_some() {
                        change.label(Label::Model, name);
                    }
                }
                Fact::End { status, .. } if is_root => change.status = Some(*status),
                Fact::Call(call) => {
                    change.totals.add_call(call);
                    call.model.iter().for_each(|model| change.label(Label::Model, model));
                }
                Fact::Value(slot, value) => {
                    change.lost |= value.is_cut();
                    if is_root && *slot == Slot::Notes {
                        let mut notes = Notes::default();
                        notes.add(value);
                        change.label_notes(notes);
                    }
                }
                Fact::Lost => change.lost = true,
                Fact::End { .. } | Fact::Arrivals(_) => {}
            }
        }
        change
    }

    fn label(&mut self, label: Label, value: &str) {
        if !self
            .labels
            .iter()
            .rev()
            .take(8)
            .any(|known| (known.0, known.1.as_str()) == (label, value))
        {
            self.labels.push((label, value.to_owned()));
        }
    }

    fn label_notes(&mut self, notes: Notes) {
        let ids = [
            (Label::Name, notes.name),
            (Label::Session, notes.session),
            (Label::User, notes.user),
            (Label::RequestId, notes.request_id),
        ];
        self.labels.extend(ids.into_iter().filter_map(|(label, value)| Some((label, value?))));
        self.labels.extend(notes.tags.into_iter().map(|tag| (Label::Tag, tag)));
    }

    /// Returns the run's row number.
    fn apply(&self, connection: &Connection, chunk: &Chunk, process: ProcessId) -> Result<i64> {
        // A provider's counts are not to be trusted with the overflow of a sum.
        let count = |count: Option<u64>| count.map(|count| count.min(1 << 40) as i64);
        let Totals { steps, usage, priced_usd, unpriced_calls } = self.totals;
        let values = params![
            chunk.run.0,
            self.started.unwrap_or_else(Timestamp::now).0,
            self.started.map(|_| process.0),
            self.status.map(Status::word),
            !self.lost,
            steps as i64,
            count(usage.input_tokens),
            count(usage.output_tokens),
            count(usage.cache_read_tokens),
            count(usage.cache_write_tokens),
            count(usage.reasoning_tokens),
            priced_usd,
            unpriced_calls as i64,
        ];
        let sql = "INSERT OR IGNORE INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        if connection.prepare_cached(sql)?.execute(values)? == 1 {
            return Ok(connection.last_insert_rowid());
        }
        let mut update = connection.prepare_cached(
            "UPDATE runs SET started = iif(?3 IS NULL, started, ?2), process = coalesce(?3, process),
                 status = nullif(coalesce(?4, status), 'running'), complete = complete AND ?5, steps = steps + ?6,
                 input_tokens = coalesce(input_tokens + ?7, input_tokens, ?7),
                 output_tokens = coalesce(output_tokens + ?8, output_tokens, ?8),
                 cache_read_tokens = coalesce(cache_read_tokens + ?9, cache_read_tokens, ?9),
                 cache_write_tokens = coalesce(cache_write_tokens + ?10, cache_write_tokens, ?10),
                 reasoning_tokens = coalesce(reasoning_tokens + ?11, reasoning_tokens, ?11),
                 priced_usd = coalesce(priced_usd + ?12, priced_usd, ?12),
                 unpriced_calls = unpriced_calls + ?13
             WHERE id = ?1 RETURNING n",
        )?;
        Ok(update.query_row(values, |row| row.get(0))?)
    }
}
