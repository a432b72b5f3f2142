//! Where runs are kept, and the one trait that they are read through.

mod assemble;
mod change;
pub mod clickhouse;
mod filter;
mod folder;
mod pruning;
mod scan;
mod sink;
pub mod sqlite;
mod ticket;

pub use crate::model::Label;
pub(crate) use assemble::Assembler;
pub use filter::Filter;
pub use folder::Folder;
pub use pruning::{Pruned, Pruning};
pub use scan::{Cache, Detail, Scan, Visitor};
pub use sink::Sink;
pub use sqlite::{Backup, Health, Rekeyed, exists, verify};
pub(crate) use ticket::Ticket;

use std::path::Path;

use crate::model::{Run, RunId, RunSummary};
use crate::settings::Location;
use crate::{Error, Result};

/// Told what long work is doing, how much of that is done, and of how much; of 0 if not known.
pub type Progress<'a> = &'a mut dyn FnMut(&'static str, u64, u64);

pub trait Store: Send + Sync {
    /// Newest first.
    fn runs(&self, filter: &Filter) -> Result<Vec<RunSummary>>;

    /// `name` is an id, a unique prefix of one, or `latest`.
    fn run(&self, name: &str) -> Result<Run>;

    /// Shows `visit` many runs, one at a time, until it breaks.
    fn scan(&self, scan: &Scan, visit: Visitor) -> Result<()> {
        scan::plain(self, scan, visit)
    }

    /// Like `scan`, but may leave out runs that do not hold a text, folded as for a search.
    fn scan_holding(&self, _folded: &[u8], scan: &Scan, visit: Visitor) -> Result<()> {
        self.scan(scan, visit)
    }

    /// `None` if nothing derived from the store may be kept, as when it is sealed.
    fn cache(&self) -> Result<Option<Cache>> {
        Ok(None)
    }

    /// The runs that were written to since a [`Cache::position`].
    fn changed_since(&self, _position: i64) -> Result<Vec<crate::model::RunId>> {
        Ok(Vec::new())
    }

    /// Where the store is, for people.
    fn place(&self) -> String;

    fn watch(&self) -> Result<Watch>;

    /// What a command would call the run.
    fn source(&self, run: RunId) -> String {
        run.to_string()
    }

    /// What the last listing left out, because it could not be read.
    fn problems(&self) -> Vec<Error> {
        Vec::new()
    }
}

/// Each call tells what changed since the one before, and costs little if nothing did.
pub type Watch = Box<dyn FnMut() -> Result<Changes> + Send>;

#[derive(Default)]
pub struct Changes {
    /// Those that appeared or changed, oldest first.
    pub runs: Vec<RunId>,
    /// Any run may be gone.
    pub has_removals: bool,
}

/// Opens a store for reading. Nothing is created.
pub fn open(location: &Location) -> Result<Box<dyn Store>> {
    Ok(match location.known_server()? {
        Some(server) => Box::new(clickhouse::Reader::open(location, server)?),
        None => Box::new(sqlite::Reader::open(location)?),
    })
}

/// Like [`open`], for a store that may be yet to come, and reads as empty until then.
pub fn awaiting(location: &Location) -> Result<Box<dyn Store>> {
    Ok(match location.known_server()? {
        Some(server) => Box::new(clickhouse::Reader::awaiting(location, server)?),
        None => Box::new(sqlite::Reader::awaiting(location)?),
    })
}

pub fn prune(location: &Location, pruning: &Pruning, progress: Progress) -> Result<Pruned> {
    match location.known_server()? {
        Some(server) => clickhouse::prune(location, server, pruning, progress),
        None => sqlite::prune(location, pruning, progress),
    }
}

pub fn backup(location: &Location, to: &Path, progress: Progress) -> Result<Backup> {
    require_embedded(location, "backup", "Use its own BACKUP DATABASE statement")?;
    let backup = sqlite::backup(location, to, progress)?;
    Ticket::copy_all(&location.folder(), to).map_err(Error::file("back up to", to))?;
    Ok(backup)
}

pub fn rekey(location: &Location, new_key: &str, progress: Progress) -> Result<Rekeyed> {
    require_embedded(location, "rekey", "For a new key, record to a new database")?;
    sqlite::rekey(location, new_key, progress)
}

fn require_embedded(location: &Location, command: &str, advice: &str) -> Result<()> {
    location.known_server()?.map_or(Ok(()), |server| {
        Err(Error::Usage(format!(
            "`wakeline {command}` works only on the embedded store, and {server} is on ClickHouse. {advice}"
        )))
    })
}

/// The error for a name that means no run, or those with these `ids`.
fn not_one(dir: &Path, name: &str, ids: impl IntoIterator<Item = String>) -> Error {
    let ids: Vec<_> = ids.into_iter().collect();
    match name {
        _ if !ids.is_empty() => Error::AmbiguousRun { prefix: name.to_owned(), ids },
        "latest" => Error::NoRuns { dir: dir.into() },
        _ => Error::UnknownRun { dir: dir.into(), run: name.to_owned() },
    }
}
