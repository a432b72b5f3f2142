//! What an import did with one file.

use std::collections::BTreeSet;

use foldhash::HashMap;
use serde::Serialize;

use crate::model::RunId;

/// Of the records that were skipped, this many are located.
const MAX_LOCATED: usize = 100;

#[derive(Default, Serialize)]
pub struct Report {
    pub file: String,
    pub formats: BTreeSet<&'static str>,
    /// The runs that are new or were added to, and the new steps.
    pub runs: u64,
    pub steps: u64,
    /// The runs that the store had already.
    pub unchanged: u64,
    pub skipped: u64,
    pub skips: Vec<Skip>,
    /// Why the file, or the rest of it, could not be imported.
    pub error: Option<String>,
    /// The traces that were counted, each with whether it was added to.
    #[serde(skip)]
    traces: HashMap<RunId, bool>,
}

#[derive(Serialize)]
pub struct Skip {
    pub line: usize,
    pub why: String,
}

impl Report {
    pub(super) fn skip(&mut self, line: usize, why: &str) {
        self.skipped += 1;
        if self.skips.len() < MAX_LOCATED {
            self.skips.push(Skip { line, why: crate::pipeline::redact::for_message(why) });
        }
    }

    /// A trace may come in several parts.
    pub(super) fn count_part(&mut self, id: RunId, steps: Option<u64>) {
        let before = self.traces.remove(&id);
        self.runs -= u64::from(before == Some(true));
        self.unchanged -= u64::from(before == Some(false));
        let steps = steps.or((before == Some(true)).then_some(0));
        self.traces.insert(id, steps.is_some());
        self.count(steps);
    }

    pub(super) fn new(file: &std::path::Path) -> Self {
        Self { file: file.display().to_string(), ..Self::default() }
    }

    pub(super) fn count(&mut self, steps: Option<u64>) {
        self.runs += u64::from(steps.is_some());
        self.unchanged += u64::from(steps.is_none());
        self.steps += steps.unwrap_or(0);
    }
}
