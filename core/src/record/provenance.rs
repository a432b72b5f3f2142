//! Signs a run's command, so that a store from elsewhere cannot make `wakeline replay` run code.

use std::io::Write;
use std::path::PathBuf;
use std::{env, fs};

use crate::model::{Process, random};

/// `None` if the user has no folder that can hold a key.
pub fn sign(process: &Process) -> Option<String> {
    let signed = serde_json::to_vec(&(&process.command, &process.cwd)).ok()?;
    Some(blake3::keyed_hash(&key()?, &signed).to_hex()[..32].to_owned())
}

/// Whether this user recorded the command on this machine, and nothing in it was masked.
pub fn is_own(process: &Process) -> bool {
    process.proof.is_some() && process.proof == sign(process)
}

fn key() -> Option<[u8; 32]> {
    let named =
        ["XDG_STATE_HOME", "LOCALAPPDATA"].into_iter().find_map(env::var_os).map(PathBuf::from);
    let state = named.or_else(|| Some(env::home_dir()?.join(".local/state")));
    let folder = state.filter(|folder| folder.is_absolute())?.join("wakeline");
    let path = folder.join("commands.key");
    if !path.exists() {
        fs::create_dir_all(&folder).ok()?;
        // Private, whole before it is seen, and the first of several processes wins.
        let mut draft = tempfile::NamedTempFile::new_in(&folder).ok()?;
        draft.write_all(&random::<32>()).ok()?;
        draft.persist_noclobber(&path).ok();
    }
    fs::read(path).ok()?.try_into().ok()
}
