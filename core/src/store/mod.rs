//! Where runs are kept, and the one trait that they are read through.

mod assemble;
mod filter;
pub mod sqlite;

pub use crate::model::Label;
pub(crate) use assemble::Assembler;
pub use filter::Filter;

use crate::Result;
use crate::model::{Run, RunSummary};
use crate::settings::Location;

pub trait Store: Send + Sync {
    /// Newest first.
    fn runs(&self, filter: &Filter) -> Result<Vec<RunSummary>>;

    /// `name` is an id, a unique prefix of one, or `latest`.
    fn run(&self, name: &str) -> Result<Run>;

    /// Where the store is, for people.
    fn place(&self) -> String;
}

/// Opens a store for reading. Nothing is created or changed.
pub fn open(location: &Location) -> Result<Box<dyn Store>> {
    Ok(Box::new(sqlite::Reader::open(location)?))
}
