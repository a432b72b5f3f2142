//! Finds a project's files by the ends of their names, and reads suites.

use std::path::{Path, PathBuf};

use wakeline_core::analysis::policy::Policy;
use wakeline_core::document::Document;
use wakeline_core::{Error, Result};

use super::read::{self, Place, Scenario};

const SKIPPED: &[&str] = &["node_modules", "target", "__pycache__", "site-packages"];

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Scenario,
    Suite,
    Agent,
    Tools,
    Policy,
}

impl Kind {
    pub const ALL: [Self; 5] =
        [Self::Scenario, Self::Suite, Self::Agent, Self::Tools, Self::Policy];

    pub fn word(self) -> &'static str {
        ["scenario", "suite", "agent", "tools", "policy"][self as usize]
    }

    /// As in `smoke.suite.yaml`, or `policy.json`.
    pub fn of(path: &Path) -> Option<Self> {
        let mut parts = path.file_name()?.to_str()?.rsplit('.');
        parts.next().filter(|_| wakeline_core::document::is_named_so(path))?;
        match (parts.next()?, parts.next()) {
            ("wakeline", Some(_)) => Some(Self::Scenario),
            ("policy", _) => Some(Self::Policy),
            (word, name) => {
                Self::ALL[1..].iter().copied().find(|it| it.word() == word && name.is_some())
            }
        }
    }

    /// Checks a file of this kind, and gives the names in it: of scenarios, tools or rules.
    pub fn contents(self, document: Document) -> Result<Vec<String>> {
        let names = |read: Vec<Scenario>| read.into_iter().map(|it| it.name).collect();
        Ok(match self {
            Self::Scenario => names(read::scenarios(document, false)?),
            Self::Suite => names(scenarios(&suite(document)?)?),
            Self::Agent => read::agent::read(&Place::top(document)?).map(|_| Vec::new())?,
            Self::Tools => {
                let tools = read::tools::read(Place::top(document)?)?;
                tools.into_iter().map(|tool| tool.definition.name).collect()
            }
            Self::Policy => Policy::at(&document, "")?.rules().map(Into::into).collect(),
        })
    }
}

/// In order of name. It follows no link to a folder, and skips hidden folders and dependencies.
pub fn find(folder: &Path) -> Result<Vec<(PathBuf, Kind)>> {
    let entries = folder.read_dir().map_err(Error::file("read", folder))?;
    let (mut entries, mut found) = (Vec::from_iter(entries.flatten()), Vec::new());
    entries.sort_by_key(|entry| entry.file_name());
    for entry in entries {
        let (name, path) = (entry.file_name().to_string_lossy().into_owned(), entry.path());
        if name.starts_with('.') || SKIPPED.contains(&name.as_str()) {
            continue;
        }
        match entry.file_type().is_ok_and(|it| it.is_dir()) {
            true if path.join("pyvenv.cfg").exists() => {}
            true => found.extend(find(&path)?),
            false => found.extend(Kind::of(&path).map(|kind| (path, kind))),
        }
    }
    Ok(found)
}

/// The files and folders that a suite lists.
fn suite(document: Document) -> Result<Vec<PathBuf>> {
    let top = Place::top(document)?;
    top.only(&["description", "scenarios"])?;
    let list = top.member("scenarios").filter(|list| !list.items().is_empty());
    let list = list.ok_or_else(|| top.mistake("a suite needs `scenarios`: files and folders"))?;
    let path = |item: Place| match item.beside(&item.get::<String>()?) {
        path if Kind::of(&path) == Some(Kind::Suite) => Err(item.mistake("suites do not nest")),
        path if path.exists() => Ok(path),
        path => Err(item.mistake(format!("there is no {}", path.display()))),
    };
    list.items().into_iter().map(path).collect()
}

/// The scenarios of these files, folders and suites, each file once.
pub fn scenarios(paths: &[PathBuf]) -> Result<Vec<Scenario>> {
    let (mut read, mut seen) = (Vec::new(), Vec::new());
    for file in expanded(paths)? {
        let real = file.canonicalize().map_err(Error::file("read", &file))?;
        if !seen.contains(&real) {
            seen.push(real);
            let file = file.strip_prefix(".").unwrap_or(&file);
            read.extend(read::scenarios(Document::read(file)?, false)?);
        }
    }
    Ok(read)
}

fn expanded(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let files = |path: &PathBuf| match Kind::of(path) {
        _ if path.is_dir() => {
            let found = find(path)?.into_iter().filter(|(_, kind)| *kind == Kind::Scenario);
            Ok(found.map(|(path, _)| path).collect())
        }
        Some(Kind::Suite) => expanded(&suite(Document::read(path)?)?),
        _ => Ok(vec![path.clone()]),
    };
    Ok(paths.iter().map(files).collect::<Result<Vec<_>>>()?.concat())
}
