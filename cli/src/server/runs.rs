//! The runs that are served, with the last few kept assembled until they change.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;
use wakeline_core::Result;
use wakeline_core::model::{Run, RunId, RunSummary, Status, Timestamp};
use wakeline_core::record;
use wakeline_core::settings::Location;
use wakeline_core::store::clickhouse::Relay;
use wakeline_core::store::{self, Filter, Folder, Store, Watch};
use wakeline_core::view::RunView;

use super::examination::Remembered;

const MAX_KEPT: usize = 8;
/// The run that was asked for last is kept whatever its size.
const MAX_KEPT_BYTES: usize = 256 << 20;
/// A step in flight becomes interrupted when its process dies, which a watch tells only of the
/// process that began the run.
const IN_FLIGHT_LIFE: Duration = Duration::from_secs(5);
/// How long to wait for what this process has just recorded.
const CATCH_UP: Duration = Duration::from_secs(2);

pub struct Runs {
    store: Box<dyn Store>,
    /// If the store is a fleet's.
    pub relay: Option<Arc<Relay>>,
    /// `None` for a folder of recordings.
    pub location: Option<Location>,
    /// The kept runs, most recently used first.
    cache: Mutex<(Watch, Vec<Kept>)>,
    pub remembered: Remembered,
}

struct Kept {
    /// As it was asked for.
    name: String,
    run: Arc<Run>,
    bytes: usize,
    expires: Option<Instant>,
}

impl Runs {
    pub fn open(
        folder: Option<PathBuf>,
        dir: Option<PathBuf>,
        key: Option<String>,
    ) -> Result<Self> {
        record::flush(CATCH_UP);
        let is_store =
            |folder: &PathBuf| folder.ends_with(".wakeline") || folder.join("wakeline.db").exists();
        let mut relay = None;
        let mut found = None;
        let store: Box<dyn Store> = match folder {
            Some(folder) if !is_store(&folder) => Box::new(Folder::open(&folder)?),
            folder => {
                let mut location = record::current_settings().location;
                let named = folder.or(dir).map(|dir| std::path::absolute(&dir).unwrap_or(dir));
                if let Some(dir) = named {
                    location = location.embedded(dir);
                }
                location.key = key.or(location.key);
                relay = location.server.as_ref().map(Relay::new).map(Arc::new);
                found = Some(location.clone());
                store::awaiting(&location)?
            }
        };
        let cache = Mutex::new((store.watch()?, Vec::new()));
        Ok(Self { cache, store, relay, location: found, remembered: Remembered::default() })
    }

    pub fn store(&self) -> &dyn Store {
        &*self.store
    }

    /// `name` is an id, a prefix or `latest`, and never a file: a client may not choose what is read.
    pub fn get(&self, name: &str) -> Result<Arc<Run>> {
        // Held while the run is read, so that no change falls between the watch and the cache.
        let (watch, kept) = &mut *self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let changes = watch()?;
        kept.retain(|kept| {
            let id = kept.run.summary.id;
            let is_same = kept.name == id.to_string() && !changes.runs.contains(&id);
            let is_fresh = kept.expires.is_none_or(|at| Instant::now() < at);
            is_fresh && !changes.has_removals && (is_same || changes.runs.is_empty())
        });
        let is_named = |kept: &Kept| kept.name == name || kept.run.summary.id.to_string() == name;
        let wanted = match kept.iter().position(is_named) {
            Some(position) => kept.remove(position),
            None => Kept::new(name, self.store.run(name)?),
        };
        let (run, mut bytes) = (wanted.run.clone(), wanted.bytes);
        kept.truncate(MAX_KEPT - 1);
        kept.retain(|kept| {
            bytes += kept.bytes;
            bytes <= MAX_KEPT_BYTES
        });
        kept.insert(0, wanted);
        Ok(run)
    }

    /// At most `limit` runs, and the cursor of the next page if there is one.
    pub fn page(&self, filter: Filter, limit: usize) -> Result<(Vec<RunSummary>, Option<String>)> {
        let mut runs = self.store.runs(&Filter { limit: Some(limit as u64 + 1), ..filter })?;
        let has_more = runs.len() > limit;
        runs.truncate(limit);
        let next = runs.last().filter(|_| has_more).map(cursor);
        Ok((runs, next))
    }
}

impl Kept {
    fn new(name: &str, run: Run) -> Self {
        let steps = || run.steps.iter().chain([&run.summary.root]);
        let bytes = steps().map(|step| size_of_val(step) + step.input.size() + step.output.size());
        let is_in_flight = steps().any(|step| step.status == Status::Running);
        let expires = is_in_flight.then(|| Instant::now() + IN_FLIGHT_LIFE);
        Self { name: name.into(), bytes: bytes.sum(), expires, run: Arc::new(run) }
    }
}

pub fn cursor(run: &RunSummary) -> String {
    format!("{}_{}", run.root.started.0, run.id)
}

pub fn parse_cursor(cursor: &str) -> Option<(Timestamp, RunId)> {
    let (started, id) = cursor.split_once('_')?;
    let (id, _) = RunId::range(id).filter(|(low, high)| low == high)?;
    Some((Timestamp(started.parse().ok()?), id))
}

/// A run without its steps.
#[derive(Serialize)]
pub struct Item<'a> {
    #[serde(flatten)]
    run: RunView<'a>,
    step_count: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<&'a str>,
}

impl<'a> Item<'a> {
    pub fn new(run: &'a RunSummary, source: Option<&'a str>) -> Self {
        Self { run: run.into(), step_count: run.totals.steps, source }
    }
}
