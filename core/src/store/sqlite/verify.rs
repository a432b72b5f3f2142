//! Reads the whole store, and says what is wrong with it.

use std::path::{Path, PathBuf};

use foldhash::HashMap;
use serde::Serialize;

use super::database::{self, FORMAT};
use super::fault::{Fault, Result};
use super::handle::Handle;
use super::head::Head;
use super::log::{Blocks, Cursor, Entry};
use super::presence;
use super::row::RunRow;
use super::sweep::Sweep;
use crate::Error;
use crate::fork::Fence;
use crate::model::{ProcessId, RunId};
use crate::pipeline::dedup::EntryId;
use crate::settings::Location;
use crate::store::Progress;

#[derive(Default, Serialize)]
pub struct Health {
    pub format: i64,
    pub bytes: u64,
    pub runs: u64,
    /// Something of them was dropped or cut.
    pub incomplete_runs: u64,
    pub interrupted_runs: u64,
    pub is_sealed: bool,
    /// They began while the store had no key.
    pub unsealed_runs: u64,
    /// A prune or a change of key has yet to clear what it removed from the files.
    pub is_erasing: bool,
    /// What other users may open.
    pub loose_permissions: Vec<PathBuf>,
    /// Empty if the store is intact.
    pub damage: Vec<String>,
    pub damaged_runs: Vec<RunId>,
}

/// An error if the store cannot be opened at all. Nothing is changed.
pub fn verify(location: &Location, progress: Progress) -> crate::Result<Health> {
    let _fence = Fence::enter();
    let dir = location.folder();
    let mut alive = presence::alive(&dir);
    let connection = database::require(&dir)?;
    let mut health = Health {
        format: FORMAT,
        bytes: database::bytes(&dir),
        loose_permissions: loose_permissions(&dir),
        ..Health::default()
    };
    let handle =
        Handle::new(connection, location.key.as_deref()).map_err(|fault| fault.at(&dir))?;
    let outcome = handle.read(|blocks, head| {
        alive.extend(presence::alive(&dir));
        health.is_sealed = blocks.keyring.is_sealed();
        health.is_erasing = head.sweep != Sweep::Done;
        progress("checking the database", 0, 0);
        blocks.connection.pragma(None, "integrity_check", 5, |row| {
            health.damage.extend(Some(row.get::<_, String>(0)?).filter(|it| it != "ok"));
            Ok(())
        })?;
        let pieces = health.check_blocks(blocks, head, progress)?;
        health.check_runs(blocks, head, &pieces, &alive, progress)
    });
    match outcome.map_err(|fault| fault.at(&dir)) {
        Ok(()) => {}
        Err(Error::Damaged { why, .. }) => health.note(why),
        Err(error) => return Err(error),
    }
    Ok(health)
}

impl Health {
    /// Gives the pieces that can be read with all that they refer to. Joining each value instead
    /// would take time in the square of a conversation's length.
    fn check_blocks(&mut self, blocks: Blocks, head: &Head, progress: Progress) -> Result<Entries> {
        let mut pieces = Entries::default();
        let mut query = blocks.connection.prepare("SELECT id FROM blocks ORDER BY id")?;
        for first in query.query_map([], |row| row.get::<_, EntryId>(0))? {
            let first = first?;
            progress("checking blocks", first.unsigned_abs(), head.next.unsigned_abs());
            self.passes(blocks.read(first).and_then(|block| {
                for id in block.ids().filter(|&id| !block.is_erased(id)) {
                    let entry = block.entry(id)?;
                    if matches!(entry, Entry::Piece(_)) && pieces.hold_all_of(&entry, id) {
                        pieces.insert(id);
                    }
                }
                Ok(())
            }))?;
        }
        Ok(pieces)
    }

    fn check_runs(
        &mut self,
        blocks: Blocks,
        head: &Head,
        pieces: &Entries,
        alive: &[ProcessId],
        progress: Progress,
    ) -> Result<()> {
        let Blocks { connection, keyring } = blocks;
        let (mut cursor, mut roll) = (Cursor::new(blocks), 0);
        for row in
            connection.prepare("SELECT * FROM runs ORDER BY n")?.query_map([], RunRow::read)?
        {
            let row = row?;
            progress("checking runs", row.n.unsigned_abs(), head.next.unsigned_abs());
            roll ^= keyring.run_in_roll(row.n);
            self.runs += 1;
            self.incomplete_runs += u64::from(!row.complete || row.process.is_none());
            self.interrupted_runs += u64::from(match row.status.as_deref() {
                Some(status) => status == "interrupted",
                None => !row.is_running(alive),
            });
            self.unsealed_runs += u64::from(keyring.cipher(row.n).is_none());
            if !self.passes(check_run(blocks, &mut cursor, &row, pieces))? {
                self.damaged_runs.push(row.id);
            }
        }
        for label in connection
            .prepare("SELECT hash, run FROM labels")?
            .query_map([], |row| row.try_into())?
        {
            let (hash, run) = label?;
            roll ^= keyring.label_in_roll(hash, run);
        }
        if roll != head.roll {
            self.note(
                "runs or labels were removed or added by something other than wakeline".into(),
            );
        }
        Ok(())
    }

    fn passes(&mut self, outcome: Result<()>) -> Result<bool> {
        match outcome {
            Err(Fault::Damaged(why)) => self.note(why.into()),
            outcome => return outcome.map(|()| true),
        }
        Ok(false)
    }

    fn note(&mut self, damage: String) {
        if !self.damage.contains(&damage) {
            self.damage.push(damage);
        }
    }
}

fn check_run(blocks: Blocks, cursor: &mut Cursor, row: &RunRow, pieces: &Entries) -> Result<()> {
    for (id, _) in row.chunks(blocks)? {
        let block = cursor.block(id)?;
        let entry = block.entry(id)?;
        if !matches!(entry, Entry::Chunk { run, .. } if run == row.id.0) {
            return Err(Fault::Damaged("a run points at what is not its own"));
        }
        if !pieces.hold_all_of(&entry, id) {
            return Err(Fault::Damaged("a reference leads to no piece"));
        }
    }
    Ok(())
}

/// A set of entries, at a bit each.
#[derive(Default)]
struct Entries(HashMap<i64, u64>);

impl Entries {
    fn insert(&mut self, id: EntryId) {
        *self.0.entry(id >> 6).or_default() |= 1 << (id & 63);
    }

    fn hold_all_of(&self, entry: &Entry, holder: EntryId) -> bool {
        let has =
            |id: EntryId| self.0.get(&(id >> 6)).is_some_and(|bits| bits >> (id & 63) & 1 == 1);
        entry.references().all(|id| id < holder && has(id))
    }
}

/// A folder that others can only list gives away no more than the names of its files.
#[cfg(unix)]
fn loose_permissions(dir: &Path) -> Vec<PathBuf> {
    use std::os::unix::fs::MetadataExt;
    let files =
        ["", "-wal", "-shm"].map(|end| (dir.join(format!("{}{end}", database::FILE)), 0o077));
    let paths = [(dir.to_owned(), 0o002)].into_iter().chain(files);
    paths
        .filter(|(path, others)| path.metadata().is_ok_and(|it| it.mode() & others != 0))
        .map(|(path, _)| path)
        .collect()
}

#[cfg(not(unix))]
fn loose_permissions(_: &Path) -> Vec<PathBuf> {
    Vec::new()
}
