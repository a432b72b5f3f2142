//! Where the store is.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::Server;
use crate::{Error, Result};

pub const FOLDER: &str = ".wakeline";
pub const FILE: &str = "wakeline.toml";

/// Which store, and how to open it.
#[derive(Clone, Default, PartialEq)]
pub struct Location {
    /// The store's folder, if the user named it.
    pub dir: Option<PathBuf>,
    pub key: Option<String>,
    pub cwd: PathBuf,
    /// With a server, the folder holds only the spool.
    pub server: Option<Server>,
    pub spool_bytes: u64,
    /// The setting `store` says "local", perhaps against a server that the environment names.
    pub is_local: bool,
    /// What is wrong with that setting. Recording goes on in the folder, but nothing is read there.
    pub misnamed: Option<Error>,
}

impl Location {
    /// The embedded store in `dir`, whatever server is configured.
    pub fn embedded(self, dir: PathBuf) -> Self {
        Self { dir: Some(dir), server: None, misnamed: None, ..self }
    }

    pub fn known_server(&self) -> Result<Option<&Server>> {
        self.misnamed.clone().map_or(Ok(self.server.as_ref()), Err)
    }

    /// The variables that lead a child process to the same store.
    pub fn variables(&self) -> Vec<(&'static str, OsString)> {
        let server = self.server.as_ref().map(|server| server.given.as_str());
        let store = server.or(self.is_local.then_some("local"));
        let store = store.map(|store| ("WAKELINE_STORE", store.into()));
        [("WAKELINE_DIR", self.folder().into())].into_iter().chain(store).collect()
    }

    /// The named folder; otherwise the nearest `.wakeline` at or above the working folder;
    /// otherwise where a new one belongs.
    pub fn folder(&self) -> PathBuf {
        let beside = || self.nearest(&[FOLDER]).unwrap_or(self.project()).join(FOLDER);
        self.dir.clone().unwrap_or_else(beside)
    }

    /// The root of the repository, or else of the package.
    pub fn project(&self) -> &Path {
        let package = || self.nearest(&[FILE, "pyproject.toml", "package.json"]);
        self.nearest(&[".git"]).or_else(package).unwrap_or(&self.cwd)
    }

    pub(super) fn nearest(&self, names: &[&str]) -> Option<&Path> {
        self.cwd.ancestors().find(|folder| names.iter().any(|name| folder.join(name).exists()))
    }
}
