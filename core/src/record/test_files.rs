//! Where a test's recording lives, and whether the test records or replays it.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::{Error, Result};

const MAX_NAME_BYTES: usize = 100;
const EXTENSION: &str = "jsonl";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Test {
    pub file: PathBuf,
    pub name: String,
    mode: Option<String>,
    path: Option<PathBuf>,
}

pub enum Plan {
    Record(PathBuf),
    Replay(PathBuf),
    Live,
}

impl Test {
    pub fn plan(&self) -> Result<Plan> {
        let path = self.path.clone().unwrap_or_else(|| recording_path(&self.file, &self.name));
        let is_ci = std::env::var("CI").is_ok_and(|ci| !["", "0", "false"].contains(&ci.as_str()));
        match self.mode.as_deref().unwrap_or(if is_ci { "replay" } else { "new" }) {
            "replay" | "new" if path.exists() => Ok(Plan::Replay(path)),
            "replay" => Err(Error::NoRecording {
                path,
                advice: format!("Record it: {}", self.command("new")),
            }),
            "record" | "new" => Ok(Plan::Record(path)),
            "off" => Ok(Plan::Live),
            mode => {
                Err(Error::Usage(format!("unknown mode {mode:?}. Use replay, record, new or off")))
            }
        }
    }

    /// How the test's runner is put in `mode`.
    pub fn command(&self, mode: &str) -> String {
        match self.file.extension().is_some_and(|extension| extension == "py") {
            true => format!("pytest --wakeline={mode}"),
            false => format!("run the test with WAKELINE_MODE={mode}"),
        }
    }
}

/// A name that had to change ends in a hash of what it was. Capitals count as a change, since
/// some file systems ignore case.
pub fn recording_path(test_file: &Path, name: &str) -> PathBuf {
    let is_kept = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let words: Vec<_> = name.split(|c| !is_kept(c)).filter(|word| !word.is_empty()).collect();
    let mut safe = words.join("-").to_ascii_lowercase();
    safe.truncate(MAX_NAME_BYTES);
    // Windows keeps names such as `con` and `lpt1` for devices.
    if safe != name || safe.len() <= 4 {
        safe = format!("{safe}.{}", &blake3::hash(name.as_bytes()).to_hex()[..10]);
    }
    folder(test_file).join(format!("{}.{EXTENSION}", safe.trim_start_matches('.')))
}

/// The recordings in the folders of `test_files` that are not among `used`.
pub fn unused_recordings(test_files: &[PathBuf], used: &[PathBuf]) -> Vec<PathBuf> {
    let used: Vec<_> = used.iter().filter_map(|path| path.canonicalize().ok()).collect();
    let entries = test_files.iter().flat_map(|file| folder(file).read_dir()).flatten().flatten();
    let mut unused: Vec<_> = (entries.map(|entry| entry.path()))
        .filter(|path| path.extension().is_some_and(|extension| extension == EXTENSION))
        .filter(|path| path.canonicalize().is_ok_and(|path| !used.contains(&path)))
        .collect();
    unused.sort();
    unused.dedup();
    unused
}

fn folder(test_file: &Path) -> PathBuf {
    test_file.with_file_name("recordings").join(test_file.file_stem().unwrap_or_default())
}
