//! Keeps the diff small when a run is recorded again: times, headers and masks always change.

use serde_json::Value;

use crate::model::{Payload, Run, Step};

pub fn keep_unchanged(run: &mut Run, old: Run) {
    let mut is_same = run.steps.len() == old.steps.len();
    for (step, old) in run.steps.iter_mut().zip(old.steps) {
        let is_unchanged = essence(step) == essence(&old);
        is_same &= is_unchanged;
        if is_unchanged {
            *step = old;
        }
    }
    if is_same && essence(&run.summary.root) == essence(&old.summary.root) {
        (run.summary.id, run.summary.root) = (old.summary.id, old.summary.root);
    }
}

fn essence(step: &Step) -> impl PartialEq {
    let url = step.request.as_ref().and_then(|head| head.url.splitn(4, '/').nth(3));
    (
        (step.parent, step.kind, &step.name, step.status, step.api, url),
        (&step.notes.tags, &step.notes.metadata, step.response.as_ref().map(|head| head.status)),
        step.error.as_ref().map(|error| (&error.kind, &error.message)),
        [&step.input, &step.output].map(|value| (unmasked(value), value.types())),
    )
}

fn unmasked(value: &Payload) -> Value {
    let mut bytes = value.bytes.clone();
    for mask in value.masks() {
        bytes[mask].iter_mut().filter(|byte| !b"\"\\".contains(byte)).for_each(|byte| *byte = b'1');
    }
    Payload::new(bytes).to_value()
}
