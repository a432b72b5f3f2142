//! Tells which recording processes live. Each holds a lock on an empty file in the store, which the
//! system releases however it ends. Unlike a pid, that works across containers and reboots.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::database::{create_private_folder, private_file};
use crate::model::ProcessId;

const FOLDER: &str = "live";
/// A younger file may belong to a process that is about to lock it.
const GRACE: Duration = Duration::from_secs(60);

static HELD: Mutex<Vec<(PathBuf, File)>> = Mutex::new(Vec::new());

pub fn announce(dir: &Path, process: ProcessId) -> std::io::Result<()> {
    let path = path(dir, process);
    let mut held = HELD.lock().unwrap_or_else(PoisonError::into_inner);
    if path.exists() && held.iter().any(|(known, _)| *known == path) {
        return Ok(());
    }
    held.retain(|(known, _)| *known != path);
    create_private_folder(&dir.join(FOLDER))?;
    for (entry, _) in entries(dir).filter(|(_, alive)| !alive) {
        let modified = entry.metadata().and_then(|metadata| metadata.modified());
        if modified.is_ok_and(|at| at.elapsed().is_ok_and(|age| age > GRACE)) {
            fs::remove_file(entry.path()).ok();
        }
    }
    let file = private_file().create(true).open(&path)?;
    file.lock()?;
    held.push((path, file));
    Ok(())
}

pub fn withdraw(dir: &Path, process: ProcessId) {
    let path = path(dir, process);
    HELD.lock().unwrap_or_else(PoisonError::into_inner).retain(|(known, _)| *known != path);
    fs::remove_file(path).ok();
}

pub fn forget_inherited() {
    HELD.lock().unwrap_or_else(PoisonError::into_inner).clear();
}

pub fn alive(dir: &Path) -> Vec<ProcessId> {
    let id = |entry: fs::DirEntry| i64::from_str_radix(entry.file_name().to_str()?, 16).ok();
    entries(dir).filter_map(|(entry, alive)| alive.then(|| id(entry))?).map(ProcessId).collect()
}

fn entries(dir: &Path) -> impl Iterator<Item = (fs::DirEntry, bool)> {
    let entries = fs::read_dir(dir.join(FOLDER)).into_iter().flatten().flatten();
    entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file())).map(|entry| {
        let lock = File::open(entry.path()).map(|file| file.try_lock_shared());
        (entry, matches!(lock, Ok(Err(TryLockError::WouldBlock))))
    })
}

fn path(dir: &Path, process: ProcessId) -> PathBuf {
    dir.join(FOLDER).join(format!("{:x}", process.0))
}
