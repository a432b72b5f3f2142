//! Tells which runs changed: those with entries past the log's last known end, and those whose
//! process has died since. It reads no block, so it needs no key.

use std::path::{Path, PathBuf};

use rusqlite::Connection;

use super::fault::Result;
use super::head::Head;
use super::{database, presence};
use crate::fork::Fence;
use crate::model::{ProcessId, RunId};
use crate::pipeline::dedup::EntryId;
use crate::store::{Changes, Watch};

/// How far a store had got. The default stands for one that does not exist.
#[derive(Default)]
struct Position {
    /// Differs in a store that was deleted and made again.
    secret: Vec<u8>,
    epoch: i64,
    end: EntryId,
    alive: Vec<ProcessId>,
}

pub fn begin(dir: PathBuf) -> crate::Result<Watch> {
    let (mut position, _) = look(&dir, None).map_err(|fault| fault.at(&dir))?;
    Ok(Box::new(move || {
        let (now, runs) = look(&dir, Some(&position)).map_err(|fault| fault.at(&dir))?;
        let has_removals = (&now.secret, now.epoch) != (&position.secret, position.epoch);
        position = now;
        Ok(Changes { runs, has_removals })
    }))
}

fn look(dir: &Path, before: Option<&Position>) -> Result<(Position, Vec<RunId>)> {
    let _fence = Fence::enter();
    let Some(mut connection) = database::open_to_read(dir)? else { return Ok(Default::default()) };
    let snapshot = connection.transaction()?;
    let (secret, head): (_, Vec<u8>) =
        snapshot.query_row("SELECT secret, head FROM store", [], |row| row.try_into())?;
    let Head { epoch, next: end, .. } = Head::unproven(&head)?;
    // Asked after the snapshot was taken, so that it has every living process that wrote there.
    let alive = presence::alive(dir);
    let now = Position { secret, epoch, end, alive };
    let runs = before.map(|before| changed(&snapshot, before, &now)).transpose()?;
    Ok((now, runs.unwrap_or_default()))
}

fn changed(snapshot: &Connection, before: &Position, now: &Position) -> Result<Vec<RunId>> {
    let from = if before.secret == now.secret { before.end } else { 0 };
    let dead = before.alive.iter().filter(|process| !now.alive.contains(process));
    let dead = dead.map(|process| process.0.to_string()).collect::<Vec<_>>().join(",");
    if from >= now.end && dead.is_empty() {
        return Ok(Vec::new());
    }

    let or_orphaned =
        if dead.is_empty() { dead } else { format!("OR status IS NULL AND process IN ({dead})") };
    let mut query = snapshot.prepare(&format!(
        "SELECT id FROM runs WHERE n IN (SELECT run FROM chunks WHERE entry >= ?) {or_orphaned} ORDER BY n"
    ))?;
    Ok(query.query_map([from], |row| row.get(0).map(RunId))?.collect::<rusqlite::Result<_>>()?)
}
