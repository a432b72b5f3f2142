//! One batch of one process, encoded as far as that is possible without the store's keys. It is what
//! waits in the spool, so it gives the same rows whoever sends it, and however often.

use foldhash::HashMap;

use super::binary::{Input, Output};
use super::content::Encoder;
use super::words::{Seen, Words};
use crate::model::{Chunk, ProcessId, RunId, Status, Timestamp, random};
use crate::store::change::Change;
use crate::{Error, Result};

/// The kind of label for how a run ended. The others are the numbers of a `Label`.
pub const ENDING: u8 = 0xff;
/// What is remembered of open runs grows with what they add, and is dropped in two generations of
/// this many bytes added. A run that rests for longer stores its history once more.
const GENERATION_BYTES: usize = 16 << 20;
const RUN_BYTES: usize = 512;

/// A chunk in a parcel.
pub struct Item<'a> {
    pub at: Timestamp,
    pub run: RunId,
    pub process: ProcessId,
    pub position: i64,
    pub started: Option<i64>,
    /// Each is its kind, and then its text.
    pub labels: Vec<&'a [u8]>,
    pub parts: [&'a [u8]; 3],
    pub words: &'a [u8],
}

pub fn items(parcel: &[u8]) -> Option<Vec<Item<'_>>> {
    Input::rows(parcel, |row| {
        Some(Item {
            at: Timestamp(row.int()?),
            run: row.run()?,
            process: ProcessId(row.int()?),
            position: row.int()?,
            started: row.optional()?,
            labels: row.list(Input::bytes)?,
            parts: [row.bytes()?, row.bytes()?, row.bytes()?],
            words: row.bytes()?,
        })
    })
}

type Runs = HashMap<RunId, (Encoder, Seen)>;

pub struct Packer {
    process: ProcessId,
    key: [u8; 32],
    /// `None` if the store is to be sealed.
    words: Option<Words>,
    last: Timestamp,
    recent: Runs,
    older: Runs,
    added: usize,
}

impl Packer {
    pub fn new(process: ProcessId, is_sealed: bool) -> Self {
        Self {
            process,
            key: random(),
            words: (!is_sealed).then(Words::default),
            last: Timestamp(0),
            recent: Runs::default(),
            older: Runs::default(),
            added: 0,
        }
    }

    /// Hands the parcel and its time to `keep`. Later parcels build on it only if that succeeds.
    pub fn pack(
        &mut self,
        chunks: &[Chunk],
        keep: impl FnOnce(Timestamp, &[u8]) -> Result<()>,
    ) -> Result<()> {
        // Taken, since after a failure or a panic they would refer to what was never kept.
        let mut runs = [std::mem::take(&mut self.recent), std::mem::take(&mut self.older)];
        self.last = Timestamp::now().max(Timestamp(self.last.0 + 1));
        let mut parcel = Output::default();
        for (position, chunk) in (0..).zip(chunks) {
            let known = runs.iter_mut().find_map(|runs| runs.remove(&chunk.run));
            let mut run = known.unwrap_or_else(|| (Encoder::new(self.key), Seen::default()));
            let change = Change::of(chunk);
            parcel.int(self.last.0).run(chunk.run).int(self.process.0).int(position);
            self.add(chunk, &change, &mut run, &mut parcel)?;
            if change.status.is_none_or(|status| status == Status::Running) {
                runs[0].insert(chunk.run, run);
            }
        }
        keep(self.last, &parcel.0)?;
        self.added += parcel.0.len() + RUN_BYTES * chunks.len();
        [self.recent, self.older] = runs;
        if self.added > GENERATION_BYTES {
            (self.older, self.added) = (std::mem::take(&mut self.recent), 0);
        }
        Ok(())
    }

    fn add(
        &mut self,
        chunk: &Chunk,
        change: &Change,
        (encoder, seen): &mut (Encoder, Seen),
        parcel: &mut Output,
    ) -> Result<()> {
        let labels = change.labels.iter().chain(&chunk.labels);
        let labels: Vec<_> = (labels.map(|(label, text)| (*label as u8, text.as_str())))
            .chain(change.status.filter(|it| *it != Status::Ok).map(|it| (ENDING, it.word())))
            .collect();
        parcel.optional(change.started.map(|at| at.0)).length(labels.len());
        for (kind, text) in labels {
            parcel.bytes(&[&[kind], text.as_bytes()].concat());
        }
        let parts = encoder.encode(chunk, change, self.last);
        for part in parts.map_err(|error| Error::Internal(error.to_string()))? {
            parcel.bytes(&part);
        }
        parcel.bytes(&self.words.as_mut().map(|words| words.of(chunk, seen)).unwrap_or_default());
        Ok(())
    }
}
