//! Erases what deleted runs leave behind, in short transactions that any process can take up.
//!
//! An entry only refers to earlier ones, so one pass from the newest block to the oldest both marks
//! and erases. `held` lists the pieces that the pass has yet to reach and must keep. Writers add
//! to it whatever they refer to meanwhile.

use std::collections::BTreeSet;
use std::path::Path;

use rusqlite::OptionalExtension;
use serde::{Deserialize, Serialize};

use super::fault::{Fault, Result};
use super::handle::Handle;
use super::head::Head;
use super::log::{self, BLOCK_BYTES, Block, Blocks, Entry};
use super::{index, scrub};
use crate::pipeline::compress::{Compressor, Effort};
use crate::pipeline::dedup::EntryId;
use crate::store::Progress;

const LABELS_PER_STEP: usize = 1000;

/// The work that is next, in the order in which it is done.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Sweep {
    Blocks {
        below: EntryId,
    },
    /// From this hash and run on.
    Labels(i64, i64),
    /// Free pages go back to the file system.
    Space,
    Pages {
        below: i64,
        of: i64,
    },
    /// The write-ahead log still holds old pages.
    Wal,
    #[default]
    Done,
}

impl Sweep {
    pub const LABELS: Self = Self::Labels(i64::MIN, i64::MIN);
}

/// Begins anew: what an earlier pass kept may belong to a run that has been deleted since.
pub fn restart(blocks: Blocks, head: &mut Head) -> Result<()> {
    blocks.connection.execute("DELETE FROM held", [])?;
    head.sweep = Sweep::Blocks { below: head.next };
    Ok(())
}

/// False once all is done that a transaction can do.
pub fn step(blocks: Blocks, head: &mut Head, compressor: &mut Compressor) -> Result<bool> {
    let connection = blocks.connection;
    head.sweep = match head.sweep {
        Sweep::Blocks { below } => match blocks.before(below)? {
            Some(first) => {
                head.epoch += i64::from(sweep_block(blocks, first, below, compressor)?);
                Sweep::Blocks { below: first }
            }
            None => {
                connection.execute("DELETE FROM held", [])?;
                index::forget_old_deletions(blocks)?;
                Sweep::LABELS
            }
        },
        Sweep::Labels(hash, run) => sweep_labels(blocks, head, (hash, run))?,
        Sweep::Space if scrub::shrink(connection)? => Sweep::Space,
        Sweep::Space => {
            let of = scrub::pragma(connection, "page_count")? + 1;
            Sweep::Pages { below: of, of }
        }
        Sweep::Pages { below, of } => scrub::clear_pages(connection, below)?
            .map_or(Sweep::Wal, |below| Sweep::Pages { below, of }),
        Sweep::Wal | Sweep::Done => return Ok(false),
    };
    Ok(true)
}

/// Takes every [`step`] that is owed.
pub fn advance(handle: &mut Handle, progress: Progress) -> Result<()> {
    let mut compressor = Compressor::default();
    let mut step = |blocks: Blocks, head: &mut Head| step(blocks, head, &mut compressor);
    while handle.slice(&mut step)? {
        let head = handle.head()?;
        let (task, done, total) = match head.sweep {
            Sweep::Blocks { below } => ("erasing", head.next - below, head.next),
            Sweep::Labels(hash, _) => ("erasing labels", (hash >> 32) + (1 << 31), 1 << 32),
            Sweep::Pages { below, of } => ("clearing pages", of - below, of),
            _ => ("returning space", 0, 0),
        };
        progress(task, done.unsigned_abs(), total.unsigned_abs());
    }
    Ok(())
}

/// The last of a sweep, by `empty_wal`, which says whether it could.
pub fn conclude(
    handle: &mut Handle,
    dir: &Path,
    empty_wal: impl FnOnce(&mut rusqlite::Connection) -> Result<bool>,
) -> Result<bool> {
    let before = handle.head()?;
    if before.sweep != Sweep::Wal {
        return Ok(true);
    }
    if !scrub::can_clear_pages(&handle.connection)? {
        handle.connection.execute_batch("VACUUM")?;
    }
    if !empty_wal(&mut handle.connection)? {
        return Ok(false);
    }
    // A search that began before the deletion may have written it again.
    scrub::remove_caches(dir)?;
    handle.transact(|_, head| {
        if (head.sweep, head.epoch) == (Sweep::Wal, before.epoch) {
            head.sweep = Sweep::Done;
        }
        Ok(true)
    })
}

/// Returns when nothing that was deleted before the call is left in the files.
pub fn finish(handle: &mut Handle, dir: &Path, progress: Progress) -> Result<()> {
    while handle.head()?.sweep != Sweep::Done {
        advance(handle, progress)?;
        progress("waiting for readers", 0, 0);
        if !conclude(handle, dir, scrub::empty_wal_patiently)? {
            return Err(Fault::Pinned);
        }
    }
    Ok(())
}

/// Says whether anything was erased. Compaction may have put entries from `below` on in the block.
fn sweep_block(
    blocks: Blocks,
    first: EntryId,
    below: EntryId,
    compressor: &mut Compressor,
) -> Result<bool> {
    let connection = blocks.connection;
    let mut held: BTreeSet<EntryId> = connection
        .prepare_cached("DELETE FROM held WHERE entry >= ? RETURNING entry")?
        .query_map([first], |row| row.get(0))?
        .collect::<rusqlite::Result<_>>()?;
    let block = match blocks.read(first) {
        Err(Fault::Damaged(_)) => return drop_damaged(blocks, first, below, !held.is_empty()),
        block => block?,
    };

    // A run that was deleted and then stored again begins after its old chunks.
    let mut owns = connection.prepare_cached("SELECT 1 FROM runs WHERE id = ? AND n <= ?")?;
    let mut forget = connection.prepare_cached("DELETE FROM pieces WHERE entry = ?")?;
    let (mut kept, mut erases) = (BTreeSet::new(), false);
    for id in block.ids().rev().filter(|&id| !block.is_erased(id)) {
        let entry = block.entry(id)?;
        let is_needed = id >= below
            || match &entry {
                Entry::Piece(_) => held.contains(&id),
                Entry::Chunk { run, .. } => owns.exists((run, id))?,
            };
        if is_needed {
            kept.insert(id);
            held.extend(entry.references());
        } else {
            erases = true;
            forget.execute([id])?;
        }
    }
    log::hold(connection, held.range(..first).copied())?;
    if erases {
        rewrite(blocks, &block, &kept, compressor)?;
    }
    Ok(erases)
}

fn rewrite(
    blocks: Blocks,
    block: &Block,
    kept: &BTreeSet<EntryId>,
    compressor: &mut Compressor,
) -> Result<()> {
    blocks.connection.execute("DELETE FROM blocks WHERE id = ?", [block.ids().start])?;
    if kept.is_empty() {
        return Ok(());
    }
    let bytes = block.keeping(|id| kept.contains(&id));
    let effort = if bytes.len() > 2 * BLOCK_BYTES { Effort::Fast } else { Effort::Thorough };
    blocks.write(block.ids(), &bytes, compressor, effort)
}

/// A block that cannot be read is left for as long as a run needs it, and then goes whole.
fn drop_damaged(blocks: Blocks, first: EntryId, below: EntryId, is_held: bool) -> Result<bool> {
    let connection = blocks.connection;
    let end: EntryId =
        connection
            .query_row("SELECT id + entries FROM blocks WHERE id = ?", [first], |row| row.get(0))?;
    let sql = "SELECT 1 FROM chunks WHERE entry >= ? AND entry < ?";
    let has_chunks = connection.query_row(sql, [first, end], |_| Ok(())).optional()?.is_some();
    if is_held || has_chunks || end > below {
        return Ok(false);
    }
    connection.execute("DELETE FROM pieces WHERE entry >= ? AND entry < ?", [first, end])?;
    connection.execute("DELETE FROM blocks WHERE id = ?", [first])?;
    Ok(true)
}

/// An index of labels by run would cost every write more than this pass costs a prune.
fn sweep_labels(blocks: Blocks, head: &mut Head, from: (i64, i64)) -> Result<Sweep> {
    let labels: Vec<(i64, i64, bool)> = blocks
        .connection
        .prepare_cached(
            "SELECT hash, run, run IN (SELECT n FROM runs) FROM labels
             WHERE (hash, run) >= (?, ?) ORDER BY hash, run LIMIT ?",
        )?
        .query_map((from.0, from.1, LABELS_PER_STEP as i64 + 1), |row| row.try_into())?
        .collect::<rusqlite::Result<_>>()?;
    let mut delete =
        blocks.connection.prepare_cached("DELETE FROM labels WHERE hash = ? AND run = ?")?;
    for &(hash, run, _) in labels.iter().filter(|(.., has_run)| !has_run) {
        delete.execute([hash, run])?;
        head.roll ^= blocks.keyring.label_in_roll(hash, run);
    }
    Ok(labels.get(LABELS_PER_STEP).map_or(Sweep::Space, |&(hash, run, _)| Sweep::Labels(hash, run)))
}
