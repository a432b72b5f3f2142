//! Copies one snapshot of the store. Blocks are copied as they are, so it takes no key.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fs, io, thread};

use rusqlite::Connection;
use serde::Serialize;

use super::database::{self, FILE};
use super::fault::{Fault, Result};
use crate::Error;
use crate::fork::Fence;
use crate::settings::Location;
use crate::store::Progress;

/// Until the copy is whole, its folder is no store.
const DRAFT: &str = "wakeline.partial";

#[derive(Serialize)]
pub struct Backup {
    pub runs: u64,
    pub bytes: u64,
    pub is_sealed: bool,
}

/// `to` is a new or an empty folder.
pub fn backup(location: &Location, to: &Path, progress: Progress) -> crate::Result<Backup> {
    let _fence = Fence::enter();
    let dir = location.folder();
    let source = database::require(&dir)?;
    let is_new = fs::symlink_metadata(to).is_err();
    if !is_new && !fs::read_dir(to).is_ok_and(|mut entries| entries.next().is_none()) {
        return Err(Error::Usage(format!(
            "{} exists, and a backup overwrites nothing. Name a new or an empty folder",
            to.display()
        )));
    }
    let claim = || {
        database::create_folder(to)?;
        let draft = std::path::absolute(to.join(DRAFT))?;
        database::private_file().create_new(true).open(&draft)?;
        io::Result::Ok(draft)
    };
    let draft = claim().map_err(Error::file("back up to", to))?;
    copy(source, &draft, database::bytes(&dir), progress).map_err(|fault| {
        for name in [DRAFT, ".gitignore"] {
            fs::remove_file(to.join(name)).ok();
        }
        if is_new {
            fs::remove_dir(to).ok();
        }
        let why = fault.to_string();
        match fault.at(&dir) {
            Error::Io { .. } => Error::File { doing: "back up to", path: to.into(), why },
            error => error,
        }
    })
}

fn copy(source: Connection, draft: &Path, total: u64, progress: Progress) -> Result<Backup> {
    let size = || fs::metadata(draft).map_or(0, |metadata| metadata.len());
    thread::scope(|scope| {
        let (sender, outcome) = mpsc::channel();
        let name = draft.as_os_str().as_encoded_bytes();
        scope.spawn(move || sender.send(source.execute("VACUUM INTO CAST(? AS TEXT)", [name])));
        loop {
            progress("copying", size(), total);
            match outcome.recv_timeout(Duration::from_millis(100)) {
                Ok(outcome) => return outcome.map_err(Fault::from),
                Err(RecvTimeoutError::Timeout) => {}
                Err(error) => return Err(io::Error::other(error).into()),
            }
        }
    })?;
    let copy = database::connect(draft, rusqlite::OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    let (runs, is_sealed): (i64, bool) = copy.query_row(
        "SELECT (SELECT count(*) FROM runs), salt IS NOT NULL FROM store",
        [],
        |row| row.try_into(),
    )?;
    copy.execute_batch("PRAGMA journal_mode = WAL")?;
    copy.close().map_err(|(_, error)| error)?;
    let bytes = size();
    database::private_file().open(draft)?.sync_all()?;
    fs::rename(draft, draft.with_file_name(FILE))?;
    Ok(Backup { runs: runs.unsigned_abs(), bytes, is_sealed })
}
