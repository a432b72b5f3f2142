//! Deletes runs on request, and returns once the server has rewritten the parts that held them.

use std::ops::ControlFlow;
use std::time::Duration;

use super::binary::{Input, Output};
use super::link::Link;
use super::read::Reader;
use super::request::{MAX_IDS, Request, Rows, Statement, number};
use super::{schema, sender};
use crate::model::{RunId, Status, Timestamp};
use crate::settings::{Location, Route, Server};
use crate::store::{Detail, Filter, Progress, Pruned, Pruning, Scan, Ticket, not_one};
use crate::{Error, Result};

const TIMEOUT: Duration = Duration::from_secs(3600);

struct Candidate {
    id: RunId,
    started: i64,
    /// Before compression.
    bytes: u64,
    /// `None` if it cannot be read.
    status: Option<Status>,
}

pub fn prune(
    location: &Location,
    server: &Server,
    pruning: &Pruning,
    progress: Progress,
) -> Result<Pruned> {
    if server.route == Route::Relayed {
        return Err(Error::Usage(
            "`wakeline serve` does not let its clients delete. Set WAKELINE_STORE to the URL of ClickHouse itself".into(),
        ));
    }
    let reader = Reader::new(server, location.key.clone(), TIMEOUT);
    let link = &reader.link;
    reader.keyring()?;
    sender::deliver_orphans(location, server);
    let named: Vec<_> =
        pruning.runs.iter().map(|name| reader.named(name)).collect::<Result<_>>()?;
    let mut pruned = Pruned { dry_run: pruning.dry_run, ..Pruned::default() };
    for (name, &id) in pruning.runs.iter().zip(&named) {
        if candidates(&reader, &Filter::default(), &[id])?.is_empty() {
            return Err(not_one(&link.place(), name, []));
        }
    }
    let Some(cluster) = link.format()? else {
        return Ok(Pruned { bytes_after: (!pruning.dry_run).then_some(0), ..pruned });
    };
    pruned.bytes_before = bytes(link)?;
    choose(&reader, pruning, &named, &mut pruned)?;
    if !pruning.dry_run {
        let doomed: Vec<_> = pruned.runs.iter().copied().chain(latecomers(link)?).collect();
        for (n, runs) in doomed.chunks(MAX_IDS).enumerate() {
            progress("deleting runs", (n * MAX_IDS) as u64, doomed.len() as u64);
            erase(link, cluster.as_deref(), runs)?;
            runs.iter().for_each(|&run| Ticket::of(&location.folder(), run).erase());
        }
        pruned.bytes_after = Some(bytes(link)?);
    }
    Ok(pruned)
}

/// For a size, the bytes on disk are shared among the runs as their bytes before compression are.
fn choose(reader: &Reader, pruning: &Pruning, named: &[RunId], pruned: &mut Pruned) -> Result<()> {
    let Pruning { before, max_bytes, .. } = *pruning;
    let excess = max_bytes.map_or(0, |max| pruned.bytes_before.saturating_sub(max));
    let mut filter = pruning.filter.clone();
    let mut owed = 0;
    if excess > 0 {
        let sum = Statement::new("SELECT sum(size) FROM wakeline_chunks FINAL");
        let sum = Input::rows(&reader.link.execute(sum)?, |row| row.int());
        let sum = sum.and_then(|mut rows| rows.pop()).ok_or_else(|| reader.link.garbled())?;
        owed = (sum as f64 * excess as f64 / pruned.bytes_before as f64).ceil() as u64;
    } else if let Some(before) = before {
        filter.until = Some(filter.until.map_or(before, |until| until.min(before)));
    } else if max_bytes.is_some() {
        return Ok(());
    }
    let has_limit = before.is_some() || max_bytes.is_some();
    for run in candidates(reader, &filter, named)? {
        if has_limit && owed == 0 && before.is_none_or(|before| before <= Timestamp(run.started)) {
            break;
        }
        let is_routine = has_limit && named.is_empty() && filter.labels.is_empty();
        if run.status == Some(Status::Running) || is_routine && run.status == Some(Status::Paused) {
            pruned.spared.push(run.id);
        } else {
            pruned.runs.push(run.id);
            owed = owed.saturating_sub(run.bytes);
        }
    }
    Ok(())
}

/// Oldest first. A run that cannot be read can still be deleted.
fn candidates(reader: &Reader, filter: &Filter, named: &[RunId]) -> Result<Vec<Candidate>> {
    let mut runs = Vec::new();
    let scan =
        Scan { filter, among: (!named.is_empty()).then_some(named), detail: Detail::Summary };
    reader.walk(&scan, &[], |run, rows| {
        runs.push(Candidate {
            id: rows[0].run,
            started: rows.iter().rev().find_map(|row| row.started).unwrap_or_default(),
            bytes: rows.iter().fold(0, |sum, row| sum.saturating_add_signed(row.size)),
            status: run.ok().map(|run| run.summary.root.status),
        });
        Ok(ControlFlow::Continue(()))
    })?;
    runs.sort_by_key(|run| (run.started, run.id));
    runs.dedup_by_key(|run| run.id);
    Ok(runs)
}

/// Deleted runs of which something is there, though not a start: late chunks, or what a prune that
/// was cut short left. With a start, someone has imported the run again.
fn latecomers(link: &Link) -> Result<Vec<RunId>> {
    let answer = link.execute(Statement::new(
        "SELECT DISTINCT run FROM wakeline_places
         WHERE run GLOBAL IN (SELECT run FROM wakeline_deleted) AND run GLOBAL NOT IN
             (SELECT run FROM wakeline_starts WHERE run GLOBAL IN (SELECT run FROM wakeline_deleted))",
    ))?;
    Input::rows(&answer, |row| row.run()).ok_or_else(|| link.garbled())
}

/// By mutations, since a lightweight `DELETE` only hides rows until some later merge.
fn erase(link: &Link, cluster: Option<&str>, runs: &[RunId]) -> Result<()> {
    let note = |runs: &[RunId]| {
        let mut rows = Output::default();
        runs.iter().fold(&mut rows, |rows, run| rows.run(*run));
        link.execute(Statement::insert("wakeline_deleted (run)", Rows::Plain(rows))).map(drop)
    };
    note(runs)?;
    let ids: Vec<_> = runs.iter().copied().map(number).collect();
    for table in schema::OF_RUNS {
        let sql = format!(
            "ALTER TABLE {} {} DELETE WHERE run IN {{runs:Array(UInt128)}} SETTINGS mutations_sync = 2",
            schema::holder(table, cluster),
            schema::on(cluster),
        );
        link.execute(Statement::new(sql).with_list("runs", &ids))?;
    }
    note(&[RunId([0; 16])])
}

fn bytes(link: &Link) -> Result<u64> {
    let sizes = link.rows(&Request::Size, |row| Some((row.int()?, row.int()?)))?;
    Ok(sizes.first().map_or(0, |(bytes, _)| bytes.unsigned_abs()))
}
