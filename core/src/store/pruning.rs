//! Which runs to delete, and what came of it.

use serde::Serialize;

use super::Filter;
use crate::model::{RunId, Timestamp};

/// Of the runs that meet `filter` and `runs`, those past either limit; with no limit, all of them.
#[derive(Default)]
pub struct Pruning {
    pub filter: Filter,
    /// Ids, prefixes of ids, or `latest`. Empty for any run.
    pub runs: Vec<String>,
    pub before: Option<Timestamp>,
    pub max_bytes: Option<u64>,
    pub dry_run: bool,
}

#[derive(Default, Serialize)]
pub struct Pruned {
    pub dry_run: bool,
    /// Oldest first.
    pub runs: Vec<RunId>,
    /// They meet the criteria, but are running or wait for an approval.
    pub spared: Vec<RunId>,
    pub bytes_before: u64,
    /// `None` in a dry run.
    pub bytes_after: Option<u64>,
}
