//! Finds the run that a user names: in a recording, or in a store.

use std::path::Path;

use crate::Result;
use crate::interchange::recording;
use crate::model::{Label, Run, Step};
use crate::store::{Filter, Store};

pub fn find_run(name: &str, store: impl FnOnce() -> Result<Box<dyn Store>>) -> Result<Run> {
    match recording::is_named_by(name) {
        true => recording::read(Path::new(name)),
        false => store()?.run(name),
    }
}

/// Like [`find_run`], with all that the run's program did: its later runs become `agent` steps.
pub fn find_program(name: &str, store: impl FnOnce() -> Result<Box<dyn Store>>) -> Result<Run> {
    if recording::is_named_by(name) {
        return recording::read(Path::new(name));
    }
    stored_program(&*store()?, name)
}

/// [`find_program`] for a name that must not be taken for a file.
pub fn stored_program(store: &dyn Store, name: &str) -> Result<Run> {
    let mut run = store.run(name)?;
    let labels = vec![(Label::Follows, run.summary.id.to_string())];
    for later in store.runs(&Filter { labels, ..Filter::default() })?.into_iter().rev() {
        let Run { summary, steps } = store.run(&later.id.to_string())?;
        let at = run.steps.len();
        run.summary.complete &= summary.complete;
        run.summary.totals.steps += 1 + summary.totals.steps;
        steps.iter().flat_map(|step| &step.call).for_each(|call| run.summary.totals.add_call(call));
        run.steps.push(summary.root);
        let moved = |step: Step| Step {
            parent: Some(step.parent.map_or(at, |parent| at + 1 + parent)),
            ..step
        };
        run.steps.extend(steps.into_iter().map(moved));
    }
    Ok(run)
}
