//! What diff and diagnosis both need to know of a run and its steps.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use serde_json::Value;

use super::run::{Llm, Run, Step};
use super::value::plain_number;
use crate::model::{Kind, Source};

/// The name of the event that holds a person's opinion of a run.
pub const FEEDBACK: &str = "feedback";
/// Starts and durations come from different clocks, so less than this is no overlap.
const SLACK_MICROS: i64 = 500;

impl Run {
    /// Whether its values are keyed hashes, as under `capture = "structure"`.
    pub fn is_structure_only(&self) -> bool {
        let values = self.steps.iter().flat_map(|step| [&step.input, &step.output]);
        values.chain([&self.input, &self.output]).any(is_hash)
    }

    /// The children of the run, and then those of each step: a step's are at its index plus one.
    pub(super) fn children(&self) -> Vec<Vec<usize>> {
        let mut children = vec![Vec::new(); self.steps.len() + 1];
        for step in self.steps.iter().filter(|step| !step.is_aside()) {
            children[step.parent.map_or(0, |parent| parent + 1)].push(step.index);
        }
        children
    }
}

impl Step {
    /// Another tool's records can hold anything under this name, and do not count.
    pub(super) fn is_feedback(&self) -> bool {
        self.kind == Kind::Event && self.name == FEEDBACK && self.source != Some(Source::Imported)
    }

    /// Whether it is about the run, and no part of what the agent did.
    pub(super) fn is_aside(&self) -> bool {
        self.is_feedback() || self.kind.is_aside()
    }

    /// Its start and end in microseconds, where those were measured.
    pub(super) fn span(&self) -> Option<(i64, i64)> {
        let start = self.started.filter(|_| self.source != Some(Source::Inferred))?.0;
        let length = (self.duration_ms? * 1000.0) as i64;
        Some((start, start.saturating_add(length).saturating_sub(SLACK_MICROS)))
    }
}

impl Llm {
    pub(super) fn was_cut_short(&self) -> bool {
        self.finished_by(&[
            "length",
            "max_tokens",
            "max_output_tokens",
            "model_length",
            "model_context_window_exceeded",
        ])
    }

    pub(super) fn was_filtered(&self) -> bool {
        self.finished_by(&[
            "refusal",
            "content_filter",
            "content_filtered",
            "guardrail_intervened",
            "safety",
            "prohibited_content",
            "blocklist",
            "spii",
            "error_toxic",
        ])
    }

    fn finished_by(&self, words: &[&str]) -> bool {
        let reason = self.finish_reason.as_deref().unwrap_or_default();
        words.iter().any(|word| reason.eq_ignore_ascii_case(word))
    }
}

pub fn is_hash(value: &Value) -> bool {
    let digits = value.as_str().and_then(|text| text.strip_prefix("hash:"));
    digits.is_some_and(|it| it.len() == 32 && it.bytes().all(|digit| digit.is_ascii_hexdigit()))
}

pub fn hash(of: impl Hash) -> u64 {
    FixedState::default().hash_one(of)
}

/// The same whatever the order of keys, and for `1.0` and `1`.
pub fn digest(value: &Value) -> u64 {
    match value {
        Value::String(text) => hash(text),
        Value::Array(items) => items.iter().fold(1, |sum, item| hash((sum, digest(item)))),
        Value::Object(members) => {
            let members = members.iter().map(|(key, member)| hash((key, digest(member))));
            members.fold(2, u64::wrapping_add)
        }
        scalar => hash((3, plain_number(scalar).as_ref().unwrap_or(scalar))),
    }
}

/// Shows `visit` each scalar with the key that it is under.
pub fn leaves<'a>(value: &'a Value, key: &'a str, visit: &mut impl FnMut(&'a str, &'a Value)) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| leaves(item, key, visit)),
        Value::Object(members) => members.iter().for_each(|(key, it)| leaves(it, key, visit)),
        Value::Null => {}
        scalar => visit(key, scalar),
    }
}
