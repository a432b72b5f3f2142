//! A chunk as a row of `wakeline_chunks`: sealed on its way there, and a run again on its way back.

use std::borrow::Cow;

use foldhash::HashSet;

use super::binary::{Input, Output};
use super::content::{Body, Facts, Head, Joiner};
use super::keyring::{Key, Keyring};
use super::link::Link;
use super::parcel::Item;
use super::request::Request;
use crate::model::{ProcessId, Run, RunId, Timestamp, Totals};
use crate::pipeline::compress::{Compressor, Effort, decompress};
use crate::store::{Assembler, Detail};
use crate::{Error, Result};

/// Sends chunks in one insert.
pub fn insert<'a>(
    link: &Link,
    key: &Key,
    items: impl IntoIterator<Item = Item<'a>>,
    compressor: &mut Compressor,
) -> Result<()> {
    let mut compress = |bytes: &[u8]| {
        compressor.compress(bytes, Effort::Fast).map_err(|error| Error::Internal(error.to_string()))
    };
    let mut rows = Output::default();
    for Item { at, run, process, position, started, labels, parts, words } in items {
        rows.int(at.0).run(run).int(process.0).int(position).int(key.id).optional(started);
        let labels: Vec<_> = labels.iter().filter_map(|label| label.split_first()).collect();
        rows.length(labels.len());
        for (kind, text) in labels {
            rows.int(key.label(*kind, text));
        }
        rows.int(parts.iter().map(|part| part.len() as i64).sum());
        for (column, part) in (0..).zip(parts) {
            // What is not sealed is left to the server, which compresses across rows.
            if key.is_sealed {
                let place = place(run, (at, process.0, position), column);
                rows.bytes(&key.keys.cipher.seal(&compress(part)?, place));
            } else {
                rows.bytes(part);
            }
        }
        rows.bytes(if key.is_sealed { &[] } else { words });
    }
    link.ask(&Request::Insert(&compress(&rows.0)?)).map(drop)
}

/// A chunk's time, its process and its position in the batch: in a run, its key and its order.
type Order = (Timestamp, i64, i64);

/// What a sealed part is bound to, so that it opens nowhere else.
fn place(run: RunId, (at, process, position): Order, column: i64) -> i64 {
    let mut all = Output::default();
    all.run(run).int(at.0).int(process).int(position).int(column);
    let hash = blake3::hash(&all.0);
    i64::from_le_bytes(std::array::from_fn(|i| hash.as_bytes()[i]))
}

pub struct Row<'a> {
    pub run: RunId,
    pub order: Order,
    pub key: i64,
    pub started: Option<i64>,
    pub labels: Vec<i64>,
    pub size: i64,
    parts: [&'a [u8]; 3],
    is_alive: bool,
}

impl<'a> Row<'a> {
    /// In order of run and then of writing, and each only once.
    pub fn all(answer: &'a [u8]) -> Option<Vec<Self>> {
        let mut rows = Input::rows(answer, |row| {
            let (at, run) = (Timestamp(row.int()?), row.run()?);
            Some(Self {
                run,
                order: (at, row.int()?, row.int()?),
                key: row.int()?,
                started: row.optional()?,
                labels: row.list(Input::int)?,
                size: row.int()?,
                parts: [row.bytes()?, row.bytes()?, row.bytes()?],
                is_alive: row.flag()?,
            })
        })?;
        rows.sort_by_key(|row| (row.run, row.order));
        rows.dedup_by_key(|row| (row.run, row.order));
        Some(rows)
    }

    fn open(&self, column: usize, keyring: &Keyring) -> Option<Cow<'a, [u8]>> {
        let (key, part) = (keyring.key(self.key)?, self.parts[column]);
        if !key.is_sealed {
            return Some(part.into());
        }
        let place = place(self.run, self.order, column as i64);
        decompress(&key.keys.cipher.open(part, place)?).map(Cow::Owned)
    }
}

/// The run that `rows` are of. `None` if one of them cannot be opened or decoded.
pub fn assemble(rows: &[Row], keyring: &Keyring, detail: Detail) -> Option<Run> {
    let column = |column, least| -> Option<Vec<_>> {
        rows.iter().filter(|_| detail >= least).map(|row| row.open(column, keyring)).collect()
    };
    let (heads, outlines, bodies) =
        (column(0, Detail::Summary)?, column(1, Detail::Outline)?, column(2, Detail::Whole)?);

    let mut assembler = Assembler::new(rows.first()?.run, Timestamp(0));
    let (mut totals, mut is_whole) = (Totals::default(), true);
    let (mut joiner, mut written) = (Joiner::default(), HashSet::default());
    for (n, row) in rows.iter().enumerate() {
        let (at, process, _) = row.order;
        let head: Head = postcard::from_bytes(&heads[n]).ok()?;
        head.add_to(&mut totals);
        is_whole &= !head.lost && head.previous.is_none_or(|at| written.contains(&(process, at.0)));
        written.insert((process, at.0));
        let mut facts = head.facts;
        if let Some(outline) = outlines.get(n) {
            facts.extend(postcard::from_bytes::<Facts>(outline).ok()?);
        }
        if let Some(body) = bodies.get(n) {
            let body: Body = postcard::from_bytes(body).ok()?;
            joiner.learn(&body)?;
            facts.extend(body.facts);
        }
        for (step, fact) in &facts {
            assembler.add(ProcessId(process), *step, joiner.fact(fact));
        }
    }
    let alive: HashSet<_> = rows.iter().filter(|row| row.is_alive).map(|row| row.order.1).collect();
    let mut run = assembler.finish(|process| alive.contains(&process.0));
    run.summary.complete &= is_whole;
    if detail == Detail::Summary {
        run.summary.totals = totals;
    }
    Some(run)
}
