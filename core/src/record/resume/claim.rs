//! The right to resume a run, which one process has at a time, and which can be used once.

use std::fs::File;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use serde_json::json;

use super::plan::RESUMES;
use crate::model::{Payload, RunId, RunSummary, Status, StepId};
use crate::record::care;
use crate::record::lifecycle::flush;
use crate::record::recorder::lock;
use crate::record::scope::{Scope, Standing};
use crate::store::Ticket;

/// In the metadata of a run that was resumed: the id of the run in which it went on.
pub const RESUMED_AS: &str = "resumed_as";
const CATCH_UP: Duration = Duration::from_secs(30);

pub struct Claim {
    pub(super) lock: Mutex<Option<File>>,
    pub(super) dir: PathBuf,
    /// The run that is resumed, and any other of its program that waits for the same approval.
    pub(super) runs: Vec<RunSummary>,
    pub(super) answers: usize,
    pub(super) successor: OnceLock<Scope>,
}

impl Claim {
    pub fn begin(&self, successor: Scope) {
        let notes = &self.runs[0].root.notes;
        let notes = json!({ "session": notes.session, "tags": notes.tags });
        successor.annotate(Payload::of(&notes), Payload::default());
        self.successor.get_or_init(|| successor);
    }

    /// Before anything goes live. Until then the run stays as it was, and can be resumed again.
    pub fn take(&self) -> Result<(), String> {
        let successor = *self.successor.get().ok_or("the resume has not begun")?;
        let note = |scope: Scope, metadata| {
            scope.annotate(Payload::of(&json!({ "metadata": metadata })), Payload::default());
        };
        note(successor, json!({ RESUMES: { "run": self.runs[0].id, "answers": self.answers } }));
        for RunSummary { id, root, .. } in &self.runs {
            let end =
                (root.status == Status::Paused).then(|| (Status::Ok, root.micros.unwrap_or(0)));
            care::keep(*id, false, end);
            note(root_of(*id), json!({ RESUMED_AS: successor.run() }));
        }
        if !flush(CATCH_UP) {
            return Err("the store cannot be told that the run was resumed".into());
        }
        self.runs.iter().for_each(|run| Ticket::of(&self.dir, run.id).erase());
        Ok(())
    }

    pub fn release(&self) {
        lock(&self.lock).take();
    }
}

fn root_of(run: RunId) -> Scope {
    Scope { run, step: StepId::ROOT, standing: Standing::Recorded, rules: None }
}
