//! Tells which runs changed: those with chunks that the server received lately, and those whose
//! process has let its lease run out.

use foldhash::HashSet;

use super::read::Reader;
use super::request::{MAX_IDS, MAX_RECENT, Request};
use crate::Result;
use crate::model::{RunId, Status};
use crate::store::{Changes, Detail, Filter, Scan, Store, Watch};

/// A chunk is stamped as it is received, and can be read a little later; on a cluster, once it has
/// reached the replica that is asked.
const LAG_MICROS: i64 = 10_000_000;

/// How far a store had got, by the server's clock. The default stands for one that does not exist.
#[derive(Default)]
struct Position {
    now: Option<i64>,
    pruned_at: i64,
    alive: HashSet<i64>,
    chunks: HashSet<(RunId, i64)>,
}

/// If the server is away now, what it receives until it is next seen counts as a change.
pub fn begin(reader: Reader) -> Watch {
    let mut position = Position::default();
    advance(&reader, &mut position).ok();
    Box::new(move || advance(&reader, &mut position))
}

fn advance(reader: &Reader, before: &mut Position) -> Result<Changes> {
    if reader.keyring()?.is_none() {
        let has_removals = std::mem::take(before).now.is_some();
        return Ok(Changes { runs: Vec::new(), has_removals });
    }
    let link = &reader.link;
    let pulse =
        link.rows(&Request::Pulse, |row| Some((row.int()?, row.int()?, row.list(|it| it.int())?)));
    let (now, pruned_at, alive) = pulse?.pop().ok_or_else(|| link.garbled())?;
    let alive: HashSet<_> = alive.into_iter().collect();
    let since = before.now.unwrap_or(now).saturating_sub(LAG_MICROS);
    let chunks = link.rows(&Request::Recent(since), |row| Some((row.run()?, row.int()?)))?;

    let new: Vec<_> = chunks.iter().rev().filter(|it| !before.chunks.contains(it)).collect();
    let mut runs: Vec<_> = new.iter().map(|(run, _)| *run).collect();
    let gone: Vec<_> = before.alive.difference(&alive).copied().collect();
    for processes in gone.chunks(MAX_IDS) {
        let begun = link.rows(&Request::BegunBy(processes.into()), |row| row.run())?;
        let filter = Filter { status: Some(Status::Interrupted), ..Filter::default() };
        let scan = Scan { filter: &filter, among: Some(&begun), detail: Detail::Summary };
        reader.scan(&scan, &mut |run| {
            runs.push(run.summary.id);
            std::ops::ControlFlow::Continue(())
        })?;
    }
    let mut told = HashSet::default();
    runs.retain(|run| told.insert(*run));
    // With more changes than were fetched, nothing that was read before can be trusted.
    let is_overrun = chunks.len() == MAX_RECENT && !new.is_empty();
    let has_removals = pruned_at != before.pruned_at || is_overrun;
    *before = Position { now: Some(now), pruned_at, alive, chunks: chunks.into_iter().collect() };
    Ok(Changes { runs, has_removals })
}
