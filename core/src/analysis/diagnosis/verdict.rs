//! What an agent's loop should do about its own run so far.

use serde::Serialize;
use serde_json::{Value, json};

use super::{Diagnosis, Finding, diagnose_since};
use crate::analysis::run::{Run, Step};
use crate::model::Kind;

/// The name of the event that each check leaves in the run, by which the next knows what is new.
pub const RECORD: &str = "health_check";
const OPENING: &str = "A check of your work so far found problems:";
const MAX_TOLD: usize = 3;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Continue,
    Retry,
    Stop,
}

#[derive(Serialize)]
pub struct Verdict {
    pub action: Action,
    /// What to tell the model, or the user when it stops.
    pub feedback: Option<String>,
    /// Of what happened since the check before.
    pub diagnosis: Option<Diagnosis>,
}

impl Verdict {
    /// For a run that is not being stored.
    pub const BLIND: Self = Self { action: Action::Continue, feedback: None, diagnosis: None };

    pub fn of(run: &Run, max_retries: usize) -> Self {
        let earlier: Vec<_> = run.steps.iter().filter(|step| is_record(step)).collect();
        let diagnosis = diagnose_since(run, earlier.last().map_or(0, |step| step.index));
        let retries = earlier.iter().filter(|step| step.output["action"] == "retry").count();
        let is_grave = |it: &&Finding| it.risk != super::Risk::Low;
        let found: Vec<_> = diagnosis.significant().filter(is_grave).collect();
        let action = match found.iter().all(|it| it.transient) {
            _ if found.is_empty() => Action::Continue,
            true if retries < max_retries => Action::Retry,
            _ => Action::Stop,
        };
        let told = found.iter().take(MAX_TOLD).map(|it| {
            let instruction = it.fix.rule.as_ref().and_then(|rule| rule.instruction());
            format!("\n- {} {}", it.summary, instruction.unwrap_or("Try again."))
        });
        let feedback = (!found.is_empty()).then(|| OPENING.to_owned() + &told.collect::<String>());
        Self { action, feedback, diagnosis: Some(diagnosis) }
    }

    /// The output of its event.
    pub fn record(&self) -> Value {
        let found = self.diagnosis.iter().flat_map(Diagnosis::significant);
        json!({ "action": self.action, "patterns": found.map(|it| it.pattern).collect::<Vec<_>>() })
    }
}

pub(super) fn is_record(step: &Step) -> bool {
    step.kind == Kind::Event && step.name == RECORD
}

/// A check's own words quote what was wrong, and must not make it right.
pub(super) fn is_feedback(text: &str) -> bool {
    text.starts_with(OPENING)
}
