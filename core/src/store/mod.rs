//! Where runs are kept, and the one trait that they are read through.

mod assemble;
mod filter;
mod folder;
mod scan;
pub mod sqlite;

pub use crate::model::Label;
pub(crate) use assemble::Assembler;
pub use filter::Filter;
pub use folder::Folder;
pub use scan::{Cache, Detail, Scan, Visitor};
pub use sqlite::Sink;
pub use sqlite::{Backup, Health, Pruned, Pruning, Rekeyed, backup, exists, prune, rekey, verify};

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

/// Opens a store for reading. Nothing is created or changed.
pub fn open(location: &Location) -> Result<Box<dyn Store>> {
    Ok(Box::new(sqlite::Reader::open(location)?))
}

/// Like [`open`], for a store that may be yet to come, and reads as empty until then.
pub fn awaiting(location: &Location) -> Result<Box<dyn Store>> {
    Ok(Box::new(sqlite::Reader::awaiting(location)?))
}
