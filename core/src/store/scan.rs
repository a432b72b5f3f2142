//! Reading many runs at once, and what a cache of them must know.

use std::ops::ControlFlow;
use std::path::PathBuf;

use super::{Filter, Store};
use crate::model::{Run, RunId};
use crate::{Error, Result};

/// How much of a run is needed. A store may give more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// No steps.
    Summary,
    /// Steps without their inputs and outputs.
    Outline,
    Whole,
}

pub struct Scan<'a> {
    pub filter: &'a Filter,
    /// Only these runs, in this order. Otherwise the newest comes first.
    pub among: Option<&'a [RunId]>,
    pub detail: Detail,
}

/// It must not call the store, which may be holding a [`Fence`](crate::fork::Fence).
pub type Visitor<'a> = &'a mut dyn FnMut(Run) -> ControlFlow<()>;

#[derive(Clone, Debug)]
pub struct Cache {
    /// The store removes it after it deletes or seals anything.
    pub folder: PathBuf,
    /// Changes then too, and differs between stores.
    pub edition: String,
    /// Grows with every write within an edition.
    pub position: i64,
}

/// By asking for one run after another.
pub(super) fn plain(store: &(impl Store + ?Sized), scan: &Scan, visit: Visitor) -> Result<()> {
    let mut summaries = store.runs(scan.filter)?;
    if let Some(among) = scan.among {
        let find = |id: &RunId| summaries.iter().find(|summary| summary.id == *id).cloned();
        summaries = among.iter().filter_map(find).collect();
    }
    for summary in summaries {
        let run = match scan.detail {
            Detail::Summary => Run { summary, steps: Vec::new() },
            _ => match store.run(&summary.id.to_string()) {
                Err(Error::UnknownRun { .. }) => continue,
                run => run?,
            },
        };
        if visit(run).is_break() {
            break;
        }
    }
    Ok(())
}
