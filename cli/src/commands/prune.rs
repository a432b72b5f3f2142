//! `wakeline prune`.

use clap::Args;
use wakeline_core::model::{Status, Timestamp};
use wakeline_core::settings::{self, Location};
use wakeline_core::store::{self, Filter, Pruned, Pruning};
use wakeline_core::{Error, Result};

use super::filters::Filters;
use super::{Failure, list};
use crate::terminal::{PLAIN, Terminal};
use crate::{figures, meter};

const PREVIEW_ROWS: usize = 20;

#[derive(Args)]
pub struct Prune {
    /// Only these runs: ids, unique prefixes of them, or "latest"
    #[arg(value_name = "RUN")]
    runs: Vec<String>,
    /// Delete runs that started before then: an age such as 30d, or a date
    #[arg(long, value_name = "TIME")]
    older_than: Option<String>,
    /// Delete the oldest runs until the store is no larger than this, such as 500MB
    #[arg(long, value_name = "SIZE")]
    max_size: Option<String>,
    /// Only runs left by processes that died
    #[arg(long, conflicts_with = "status")]
    interrupted: bool,
    /// Say what would be deleted, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print the runs' ids and the store's size as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: Filters,
}

impl Prune {
    pub fn execute(self, location: &Location) -> std::result::Result<i32, Failure> {
        let json = self.json;
        let pruning = self.pruning()?;
        let pruned = meter::showing(|progress| store::prune(location, &pruning, progress))?;
        let mut terminal = Terminal::new();
        if json {
            terminal.json(&pruned)?;
            return terminal.finish();
        }
        if pruned.dry_run && !pruned.runs.is_empty() {
            let store = store::open(location)?;
            // A damaged run cannot be listed, and can still be deleted.
            let summaries: Vec<_> = (pruned.runs.iter().rev().take(PREVIEW_ROWS))
                .flat_map(|&id| store.runs(&Filter { id: Some(id), ..Filter::default() }))
                .flatten()
                .collect();
            list::table(&summaries, terminal.width()).print(&mut terminal)?;
        }
        terminal.paragraph(PLAIN, "", &describe(&pruned, pruning.max_bytes))?;
        terminal.finish()
    }

    fn pruning(self) -> Result<Pruning> {
        let mut filter = self.filters.filter()?;
        filter.status = filter.status.or(self.interrupted.then_some(Status::Interrupted));
        let has_limit = self.older_than.is_some() || self.max_size.is_some();
        if self.filters.is_empty() && !self.interrupted && self.runs.is_empty() && !has_limit {
            return Err(Error::Usage(
                "say which runs to delete: ids, --older-than, --max-size, --interrupted, or a \
                 filter such as --user. --older-than 0s deletes all"
                    .into(),
            ));
        }
        let size = |text: String| {
            settings::size(&text).ok_or_else(|| {
                Error::Usage(format!("{text:?} is not a size. Give bytes above 0, such as 500MB"))
            })
        };
        Ok(Pruning {
            filter,
            runs: self.runs,
            before: self.older_than.as_deref().map(Timestamp::parse).transpose()?,
            max_bytes: self.max_size.map(size).transpose()?,
            dry_run: self.dry_run,
        })
    }
}

fn describe(pruned: &Pruned, max_bytes: Option<u64>) -> String {
    let runs = figures::runs(pruned.runs.len() as u64);
    let before = figures::bytes(pruned.bytes_before);
    let mut lines = vec![match pruned.bytes_after.map(figures::bytes) {
        _ if pruned.runs.is_empty() => format!("No run to delete. The store has {before}."),
        Some(after) => format!("Deleted {runs}. The store went from {before} to {after}."),
        None if max_bytes.is_some() => format!("Would delete about {runs}."),
        None => format!("Would delete {runs}."),
    }];
    if !pruned.spared.is_empty() {
        lines.push(format!(
            "Spared {} still running or paused.",
            figures::runs(pruned.spared.len() as u64)
        ));
    }
    if max_bytes.is_some_and(|max| pruned.bytes_after > Some(max)) {
        lines.push("What may not be deleted is larger than --max-size.".into());
    }
    lines.join("\n")
}
