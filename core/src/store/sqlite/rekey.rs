//! Changes the key, and seals what was written before the store had one.

use serde::Serialize;

use super::fault::{Fault, Result};
use super::handle::Handle;
use super::head::Head;
use super::log::Blocks;
use super::row::RunRow;
use super::sweep::{self, Sweep};
use super::{database, index, scrub};
use crate::fork::Fence;
use crate::pipeline::seal::Claim;
use crate::settings::Location;
use crate::store::Progress;

#[derive(Serialize)]
pub struct Rekeyed {
    /// How many runs had been stored without a key.
    pub sealed_runs: u64,
}

pub fn rekey(location: &Location, new_key: &str, progress: Progress) -> crate::Result<Rekeyed> {
    let _fence = Fence::enter();
    let dir = location.folder();
    database::require(&dir)?;
    let mut attempt = || {
        let mut handle = match Handle::patient(&dir, location.key.as_deref()) {
            // The same command again, after it was interrupted.
            Err(fault @ (Fault::KeyRequired | Fault::WrongKey)) => {
                Handle::patient(&dir, Some(new_key)).map_err(|_| fault)?
            }
            handle => handle?,
        };
        handle.set_key(new_key)?;
        scrub::remove_caches(&dir)?;
        let (total, mut sealed_runs) = (handle.head()?.sealed_from, 0);
        while handle.slice(|blocks, head| seal_some(blocks, head, &mut sealed_runs))? {
            progress("sealing", total.abs_diff(handle.head()?.sealed_from), total.unsigned_abs());
        }
        sweep::finish(&mut handle, &dir, progress)?;
        Ok(Rekeyed { sealed_runs })
    };
    attempt().map_err(|fault: Fault| fault.at(&dir))
}

/// Labels go first, since readers look for plain ones only while plain blocks remain.
fn seal_some(blocks: Blocks, head: &mut Head, sealed_runs: &mut u64) -> Result<bool> {
    if head.sealed_from == 0 {
        return Ok(false);
    }
    head.sweep = head.sweep.min(Sweep::LABELS);
    if seal_labels(blocks, head)? {
        return Ok(true);
    }
    let (connection, keys) = (blocks.connection, blocks.keyring.current());
    let first = blocks.before(head.sealed_from)?.filter(|&first| first >= 0);
    if let Some(first) = first {
        let data: Vec<u8> =
            connection
                .query_row("SELECT data FROM blocks WHERE id = ?", [first], |row| row.get(0))?;
        let sealed = keys.cipher.seal(&data, first);
        connection.execute("UPDATE blocks SET data = ? WHERE id = ?", (sealed, first))?;
    }
    let first = first.unwrap_or(0);
    let rows: Vec<_> = connection
        .prepare_cached("SELECT * FROM runs WHERE n >= ? AND n < ?")?
        .query_map([first, head.sealed_from], RunRow::read)?
        .collect::<rusqlite::Result<_>>()?;
    for row in rows {
        row.seal(blocks)?;
        head.roll ^= keys.prove(Claim::Run, &row.n);
        *sealed_runs += 1;
    }
    head.sealed_from = first;
    Ok(true)
}

/// Says whether there were any.
fn seal_labels(blocks: Blocks, head: &mut Head) -> Result<bool> {
    let labels: Vec<(i64, i64)> = blocks
        .connection
        .prepare_cached(
            "DELETE FROM labels
             WHERE (hash, run) IN (SELECT hash, run FROM labels WHERE hash >= 0 LIMIT 1000)
             RETURNING hash, run",
        )?
        .query_map([], |row| row.try_into())?
        .collect::<rusqlite::Result<_>>()?;
    for &(hash, run) in &labels {
        index::add_label(blocks, head, blocks.keyring.current_label(hash), run)?;
    }
    Ok(!labels.is_empty())
}
