//! A folder of recordings, read as a store. Each file is read again only when it changes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use super::{Changes, Filter, Store, Watch};
use crate::interchange::recording;
use crate::model::{Label, Run, RunId, RunSummary};
use crate::{Error, Result};

const MAX_CANDIDATES: usize = 5;

#[derive(Clone)]
pub struct Folder {
    root: PathBuf,
    files: Arc<Mutex<Files>>,
}

type Files = BTreeMap<PathBuf, (Stamp, Result<Listed>)>;
/// When a file was written, and its size.
type Stamp = (Option<SystemTime>, u64);

struct Listed {
    summary: RunSummary,
    models: BTreeSet<String>,
}

impl Folder {
    /// Every `.jsonl` file at or below `root`.
    pub fn open(root: &Path) -> Result<Self> {
        fs::metadata(root).map_err(Error::file("read", root))?;
        Ok(Self { root: root.into(), files: Arc::default() })
    }

    /// In order of their paths.
    pub fn paths(&self) -> Vec<PathBuf> {
        let mut found = BTreeMap::new();
        find(&self.root, &mut found);
        found.into_keys().collect()
    }

    fn known(&self) -> MutexGuard<'_, Files> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn scan(&self) -> MutexGuard<'_, Files> {
        let mut files = self.known();
        let mut found = BTreeMap::new();
        find(&self.root, &mut found);
        files.retain(|path, (stamp, _)| found.get(path) == Some(stamp));
        let mut ids: BTreeSet<_> = listed(&files).map(|(_, run)| run.summary.id).collect();
        for (path, stamp) in found {
            files.entry(path).or_insert_with_key(|path| {
                (stamp, recording::read(path).map(|run| Listed::new(run, path, &mut ids)))
            });
        }
        files
    }

    fn stamps(&self) -> BTreeMap<RunId, Stamp> {
        let files = self.scan();
        listed(&files).map(|(path, run)| (run.summary.id, files[path].0)).collect()
    }

    fn locate(&self, name: &str) -> Result<(PathBuf, RunId)> {
        let named = |files: &Files, (low, high)| -> Vec<_> {
            let all = listed(files).map(|(path, run)| (path.clone(), run.summary.id));
            all.filter(|(_, id)| (low..=high).contains(id)).take(MAX_CANDIDATES).collect()
        };
        let range = match name {
            "latest" => {
                let newest = self.runs(&Filter { limit: Some(1), ..Filter::default() })?.pop();
                let id = newest.ok_or_else(|| Error::NoRuns { dir: self.root.clone() })?.id;
                Some((id, id))
            }
            _ => RunId::range(name),
        };
        // A search asks for every run by its whole id, and must not walk the folder each time.
        let whole = range.filter(|(low, high)| low == high);
        let mut found = whole.map(|range| named(&self.known(), range)).unwrap_or_default();
        if !found.iter().any(|(path, _)| path.exists()) {
            found = range.map(|range| named(&self.scan(), range)).unwrap_or_default();
        }
        match &found[..] {
            [only] => Ok(only.clone()),
            [] => Err(Error::UnknownRun { dir: self.root.clone(), run: name.into() }),
            _ => {
                let ids = found.iter().map(|(_, id)| id.to_string()).collect();
                Err(Error::AmbiguousRun { prefix: name.into(), ids })
            }
        }
    }
}

impl Store for Folder {
    fn runs(&self, filter: &Filter) -> Result<Vec<RunSummary>> {
        let files = self.scan();
        let meeting = listed(&files).filter(|(_, run)| run.meets(filter));
        let mut runs: Vec<_> = meeting.map(|(_, run)| &run.summary).collect();
        runs.sort_by_key(|run| std::cmp::Reverse((run.root.started, run.id)));
        let limit = filter.limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX);
        Ok(runs.into_iter().take(limit).cloned().collect())
    }

    fn run(&self, name: &str) -> Result<Run> {
        let (path, id) = self.locate(name)?;
        let mut run = recording::read(&path)?;
        run.summary.id = id;
        Ok(run)
    }

    fn place(&self) -> String {
        self.root.display().to_string()
    }

    fn watch(&self) -> Result<Watch> {
        let (folder, mut before) = (self.clone(), self.stamps());
        Ok(Box::new(move || {
            let now = folder.stamps();
            let changed = now.iter().filter(|&(id, stamp)| before.get(id) != Some(stamp));
            let runs = changed.map(|(id, _)| *id).collect();
            let has_removals = before.keys().any(|id| !now.contains_key(id));
            before = now;
            Ok(Changes { runs, has_removals })
        }))
    }

    fn source(&self, id: RunId) -> String {
        let files = self.known();
        let file = listed(&files).find(|(_, run)| run.summary.id == id);
        file.map_or_else(|| id.to_string(), |(path, _)| path.display().to_string())
    }

    fn problems(&self) -> Vec<Error> {
        self.known().values().filter_map(|(_, run)| run.as_ref().err().cloned()).collect()
    }
}

impl Listed {
    /// A copy of a recording has its original's id, and so is given one made from its path.
    fn new(Run { mut summary, steps }: Run, path: &Path, ids: &mut BTreeSet<RunId>) -> Self {
        if !ids.insert(summary.id) {
            let hash = blake3::hash(path.as_os_str().as_encoded_bytes());
            summary.id = RunId(std::array::from_fn(|i| hash.as_bytes()[i]));
        }
        let calls = steps.into_iter().filter(|step| step.api.is_some());
        let names = calls.flat_map(|step| [Some(step.name), step.call.and_then(|call| call.model)]);
        Self { summary, models: names.flatten().collect() }
    }

    fn meets(&self, filter: &Filter) -> bool {
        let RunSummary { id, root, .. } = &self.summary;
        let has = |(label, value): &(Label, String)| match label {
            Label::Name => root.name == *value,
            Label::Session => root.notes.session.as_ref() == Some(value),
            Label::User => root.notes.user.as_ref() == Some(value),
            Label::RequestId => root.notes.request_id.as_ref() == Some(value),
            Label::Tag => root.notes.tags.contains(value),
            Label::Model => self.models.contains(value),
            _ => false,
        };
        filter.id.is_none_or(|wanted| wanted == *id)
            && filter.status.is_none_or(|status| status == root.status)
            && filter.since.is_none_or(|since| since <= root.started)
            && filter.until.is_none_or(|until| root.started <= until)
            && filter.after.is_none_or(|after| (root.started, *id) < after)
            && filter.labels.iter().all(has)
    }
}

fn listed(files: &Files) -> impl Iterator<Item = (&PathBuf, &Listed)> {
    files.iter().filter_map(|(path, (_, run))| Some((path, run.as_ref().ok()?)))
}

/// Links inside the folder are not followed: they may loop, or lead to what was not to be shown.
fn find(path: &Path, found: &mut BTreeMap<PathBuf, Stamp>) {
    if let Some(file) = fs::metadata(path).ok().filter(fs::Metadata::is_file) {
        found.insert(path.into(), (file.modified().ok(), file.len()));
    }
    for entry in fs::read_dir(path).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_wanted = entry.file_type().is_ok_and(|kind| {
            kind.is_dir() && name != "node_modules" || kind.is_file() && name.ends_with(".jsonl")
        });
        if is_wanted && !name.starts_with('.') {
            find(&entry.path(), found);
        }
    }
}
