//! Where the store is.

use std::path::{Path, PathBuf};

pub const FOLDER: &str = ".wakeline";
pub const FILE: &str = "wakeline.toml";

/// Which store, and how to open it.
#[derive(Clone, Default, PartialEq)]
pub struct Location {
    /// The store's folder, if the user named it.
    pub dir: Option<PathBuf>,
    pub key: Option<String>,
    pub cwd: PathBuf,
}

impl Location {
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
