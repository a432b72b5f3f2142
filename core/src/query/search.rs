//! Finds the steps that hold a text. What is only handed on, as a message is on every later turn,
//! counts where it first appears.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::index::{self, Progress};
use super::needle::Needle;
use super::texts;
use crate::Result;
use crate::model::{Kind, Run, RunId};
use crate::store::{Detail, Filter, Scan, Store};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Hit {
    pub run: RunId,
    pub run_name: String,
    /// `None` for the run itself.
    pub step: Option<usize>,
    pub kind: Kind,
    pub name: String,
    pub excerpt: String,
}

/// At most one hit a step: the newest run first, and its steps in order.
pub fn search(store: &dyn Store, text: &str, filter: &Filter, limit: usize) -> Result<Vec<Hit>> {
    search_with_progress(store, text, filter, limit, &mut |_, _| {})
}

/// While the index catches up, `progress` is told how many runs it has done, and of how many.
pub fn search_with_progress(
    store: &dyn Store,
    text: &str,
    filter: &Filter,
    limit: usize,
    progress: Progress,
) -> Result<Vec<Hit>> {
    let mut hits = Hits::new(Needle::new(text)?);
    let is_narrow = filter.id.is_some() || filter.limit.is_some();
    let among = (!is_narrow).then(|| index::candidates(store, &hits.needle, progress)).flatten();
    let (folded, among) = (hits.needle.folded().to_vec(), among.as_deref());
    store.scan_holding(&folded, &Scan { filter, among, detail: Detail::Whole }, &mut |run| {
        hits.add(&run);
        if hits.found.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    Ok(hits.finish(limit))
}

/// The index of every step that holds `text`, be it only handed on.
pub fn steps_holding(run: &Run, text: &str) -> Result<Vec<usize>> {
    let needle = Needle::new(text)?;
    let mut steps = Vec::new();
    texts::each(run, false, &mut |place, text| {
        let Some(step) = place.step.filter(|step| steps.last() != Some(step)) else { return true };
        needle.excerpt(text).inspect(|_| steps.push(step)).is_some()
    });
    Ok(steps)
}

struct Match {
    text: blake3::Hash,
    excerpt: String,
}

/// Takes runs from the newest to the oldest.
struct Hits {
    needle: Needle,
    /// By the run's turn and the step. Each has the matches that are its own so far.
    found: BTreeMap<HitKey, (Hit, Vec<Match>)>,
    /// By session and text, the model call that loses its match if an older run holds it too.
    prompts: HashMap<(String, blake3::Hash), HitKey>,
    runs: usize,
}

type HitKey = (usize, Option<usize>);

impl Hits {
    fn new(needle: Needle) -> Self {
        Self { needle, found: BTreeMap::new(), prompts: HashMap::default(), runs: 0 }
    }

    fn add(&mut self, run: &Run) {
        self.runs += 1;
        let (id, root) = (run.summary.id, &run.summary.root);
        let session = root.notes.session.clone().unwrap_or_else(|| id.to_string());
        let mut seen = HashSet::default();
        texts::each(run, true, &mut |place, text| {
            let Some(excerpt) = self.needle.excerpt(text) else { return false };
            let text = blake3::hash(text.as_bytes());
            let is_first = seen.insert(text);
            if place.is_carried && !is_first {
                return true;
            }
            let key = (self.runs, place.step);
            let step = place.step.map_or(root, |index| &run.steps[index]);
            if is_first {
                self.withdraw(&session, text);
            }
            if place.is_carried && step.api.is_some() {
                self.prompts.insert((session.clone(), text), key);
            }
            let (_, matches) = self.found.entry(key).or_insert_with(|| {
                let (run_name, name) = (root.name.clone(), step.name.clone());
                let (step, kind, excerpt) = (place.step, step.kind, String::new());
                (Hit { run: id, run_name, step, kind, name, excerpt }, Vec::new())
            });
            matches.push(Match { text, excerpt });
            true
        });
    }

    fn withdraw(&mut self, session: &str, text: blake3::Hash) {
        let Some(key) = self.prompts.remove(&(session.to_owned(), text)) else { return };
        let Some((_, matches)) = self.found.get_mut(&key) else { return };
        matches.retain(|found| found.text != text);
        if matches.is_empty() {
            self.found.remove(&key);
        }
    }

    fn finish(self, limit: usize) -> Vec<Hit> {
        let hits = self.found.into_values().filter_map(|(hit, matches)| {
            Some(Hit { excerpt: matches.into_iter().next()?.excerpt, ..hit })
        });
        hits.take(limit).collect()
    }
}
