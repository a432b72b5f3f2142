//! Deletes runs on request, and returns once nothing of them is left in the files.

use std::path::Path;

use super::choice::{self, Choice, Criteria};
use super::fault::Result;
use super::handle::Handle;
use super::sweep::{self, Sweep};
use super::{Reader, database, read, scrub};
use crate::fork::Fence;
use crate::settings::Location;
use crate::store::{Progress, Pruned, Pruning, not_one};

pub fn prune(location: &Location, pruning: &Pruning, progress: Progress) -> crate::Result<Pruned> {
    Reader::open(location)?;
    let _fence = Fence::enter();
    let dir = location.folder();
    let mut pruned = Pruned {
        dry_run: pruning.dry_run,
        bytes_before: database::bytes(&dir),
        ..Pruned::default()
    };
    let open = || match database::open_to_read(&dir)? {
        Some(_) if !pruning.dry_run => Handle::patient(&dir, location.key.as_deref()).map(Some),
        connection => connection.map(|it| Handle::new(it, location.key.as_deref())).transpose(),
    };
    let mut handle = open().map_err(|fault| fault.at(&dir))?;
    let runs: crate::Result<Vec<_>> = (pruning.runs.iter())
        .map(|name| {
            let rows = handle.as_ref().map(|it| it.read(|blocks, _| read::named(blocks, name)));
            let rows = rows.transpose().map_err(|fault| fault.at(&dir))?.unwrap_or_default();
            match &rows[..] {
                [row] => Ok(row.n),
                rows => Err(not_one(&dir, name, rows.iter().map(|row| row.id.to_string()))),
            }
        })
        .collect();
    if let Some(handle) = &mut handle {
        let mut work = || {
            if let Ok(runs) = &runs {
                let Pruning { before, max_bytes, .. } = *pruning;
                let filter = pruning.filter.clone();
                let criteria = Criteria { filter, runs: runs.clone(), before, max_bytes };
                delete(handle, &dir, criteria, &mut pruned, progress)?;
            }
            // Also after an unknown id, which is what repeating an interrupted prune gives.
            if pruning.dry_run { Ok(()) } else { sweep::finish(handle, &dir, progress) }
        };
        work().map_err(|fault| fault.at(&dir))?;
    }
    runs?;
    drop(handle);
    pruned.bytes_after = (!pruning.dry_run).then(|| database::bytes(&dir));
    Ok(pruned)
}

/// What a run frees is only known once it is gone, so reaching a size may take several rounds.
fn delete(
    handle: &mut Handle,
    dir: &Path,
    mut criteria: Criteria,
    pruned: &mut Pruned,
    progress: Progress,
) -> Result<()> {
    let (end, max_bytes) = (handle.head()?.next, criteria.max_bytes);
    loop {
        if max_bytes.is_some() && !pruned.dry_run {
            handle.transact(|blocks, head| {
                if scrub::pragma(blocks.connection, "freelist_count")? > 0 {
                    head.sweep = head.sweep.min(Sweep::Space);
                }
                Ok(())
            })?;
            sweep::advance(handle, progress)?;
            let used = handle.read(|blocks, _| choice::used_bytes(blocks))?;
            if !pruned.runs.is_empty() && Some(used) <= max_bytes {
                return Ok(());
            }
        }
        let mut choice = handle.read(|blocks, _| Choice::make(blocks, dir, &criteria, end))?;
        pruned.spared = std::mem::take(&mut choice.spared);
        if pruned.dry_run {
            pruned.runs = choice.doomed.iter().map(|&(id, _)| id).collect();
            return Ok(());
        }
        let earlier = pruned.runs.len();
        while !choice.is_done() {
            progress(
                "deleting runs",
                (pruned.runs.len() - earlier) as u64,
                choice.doomed.len() as u64,
            );
            pruned.runs.extend(choice.delete_some(handle, dir, |_| {})?);
        }
        if max_bytes.is_none() || pruned.runs.len() == earlier {
            return Ok(());
        }
        // Each round aims a little lower, or writers could keep the goal just out of reach.
        criteria.max_bytes = criteria.max_bytes.map(|bytes| bytes - bytes / 50);
    }
}
