//! The project's rules: fixes that the gate applies to every step that really runs, in tests and
//! out of them.

mod file;
mod request;

use std::fmt;
use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

pub use file::{FILE, read, text};
pub use request::output_limit;

use super::answer::{Action, Answer};
use super::edit;
use super::question::{Asker, Form, Question};
use crate::model::{Kind, RunId, Selector, Source};
use crate::text::counted;

const RETRIES: u32 = 2;
/// In seconds. It doubles with each of the first few retries.
const FIRST_PAUSE: f64 = 0.1;
/// Counts are forgotten when there are this many, so that a server's memory stays bounded.
const MAX_COUNTED: usize = 100_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Remedy {
    /// Added to the system prompt.
    Instruction(String),
    /// A tool that raises is called again.
    Retry {
        select: String,
        times: u32,
    },
    /// A tool is called with the same arguments only so often in a run.
    Limit {
        select: String,
        calls: u32,
    },
    Model {
        select: String,
        name: String,
    },
    /// A lower limit on the length of a reply is raised to this.
    MaxTokens(u64),
}

#[derive(Default)]
pub struct Remedies {
    rules: Vec<Remedy>,
    /// Equal calls so far, and the steps that are being retried.
    counts: Mutex<HashMap<blake3::Hash, u32>>,
}

impl Remedy {
    pub fn retry(tool: &str) -> Self {
        Self::Retry { select: format!("tool:{tool}"), times: RETRIES }
    }

    pub fn limit(tool: &str, calls: u32) -> Self {
        Self::Limit { select: format!("tool:{tool}"), calls }
    }

    pub fn instruction(&self) -> Option<&str> {
        if let Self::Instruction(text) = self { Some(text) } else { None }
    }

    /// The kind of step that it works on, and which of those.
    fn target(&self) -> (Kind, Option<&str>) {
        match self {
            Self::Instruction(_) | Self::MaxTokens(_) => (Kind::Llm, None),
            Self::Model { select, .. } => (Kind::Llm, Some(select)),
            Self::Retry { select, .. } | Self::Limit { select, .. } => (Kind::Tool, Some(select)),
        }
    }

    fn covers(&self, question: &Question) -> bool {
        let (kind, select) = self.target();
        let selects =
            |it: &str| it.parse().is_ok_and(|it: Selector| it.covers(kind, &question.name));
        kind == question.kind && question.form() == Form::Call && select.is_none_or(selects)
    }

    /// Changes a model call as this asks, and returns how it then proceeds.
    pub(super) fn rewrite(&self, question: &mut Question) -> Option<Action> {
        let api = question.api().filter(|api| api.converses() && self.covers(question))?;
        let patch = request::patch(self, api, &question.value())?;
        Some(edit::apply(question, &[patch]))
    }
}

impl Remedies {
    pub fn new(rules: Vec<Remedy>) -> Self {
        Self { rules, counts: Mutex::default() }
    }

    pub fn concern(&self, kind: Kind) -> bool {
        self.rules.iter().any(|rule| rule.target().0 == kind)
    }

    /// What becomes of a step, given what other rules have answered. It may change `question`.
    pub fn apply(
        &self,
        run: RunId,
        question: &mut Question,
        answer: Option<Box<Answer>>,
    ) -> Option<Box<Answer>> {
        if let Some(calls) = self.exceeded(run, question) {
            let refusal = format!(
                "Error: {} was not called, since it has been called {} with these arguments. Use \
                 the earlier result, or do something else.",
                question.name,
                counted(calls as usize, "time"),
            );
            return Some(Box::new(Action::plain(refusal.into()).from(Source::Mock)));
        }
        if answer.is_some() {
            return answer;
        }
        let (mut all_edits, mut last) = (Vec::new(), None);
        for rule in &self.rules {
            if let Some(Action::Proceed { edits, body, url }) = rule.rewrite(question) {
                all_edits.extend(edits);
                last = Some((body, url.or(last.and_then(|(_, url)| url))));
            }
        }
        let retries = self.retries(question);
        let (body, url) = last.or(retries.map(|_| (None, None)))?;
        let action = Action::Proceed { edits: all_edits, body, url };
        let pause = |attempt: u32| FIRST_PAUSE * f64::from(1 << attempt.min(4));
        let retries = retries.map(|times| (0..times).map(pause).collect());
        Some(Box::new(Answer { retries, ..action.from(Source::Live) }))
    }

    fn exceeded(&self, run: RunId, question: &Question) -> Option<u32> {
        let calls = self.rules.iter().find_map(|rule| match rule {
            Remedy::Limit { calls, .. } if rule.covers(question) => Some(*calls),
            _ => None,
        })?;
        // An adapter and a decorator may both see one call, so each counts for itself.
        let is_hook = matches!(question.asker, Asker::Site { is_hook: true, .. });
        let call =
            [&run.0[..], &[is_hook.into()], question.name.as_bytes(), &[0], &question.input.0];
        (self.count(&call.concat()) > calls).then_some(calls)
    }

    fn retries(&self, question: &Question) -> Option<u32> {
        let times = self.rules.iter().find_map(|rule| match rule {
            Remedy::Retry { times, .. } if rule.covers(question) => Some(*times),
            _ => None,
        })?;
        // Of an adapter and a decorator around one call, only the outer retries.
        let key =
            |step: crate::model::StepId| [&step.0.to_le_bytes(), question.name.as_bytes()].concat();
        self.count(&key(question.step));
        let counts = self.counts.lock().unwrap_or_else(PoisonError::into_inner);
        (!counts.contains_key(&blake3::hash(&key(question.parent)))).then_some(times)
    }

    fn count(&self, key: &[u8]) -> u32 {
        let mut counts = self.counts.lock().unwrap_or_else(PoisonError::into_inner);
        if counts.len() >= MAX_COUNTED {
            counts.clear();
        }
        *counts.entry(blake3::hash(key)).and_modify(|count| *count += 1).or_insert(1)
    }
}

impl fmt::Display for Remedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let times = |count: &u32| counted(*count as usize, "time");
        match self {
            Self::Instruction(text) => write!(f, "add the instruction {text:?}"),
            Self::Retry { select, times: count } => {
                write!(f, "retry {select} up to {}", times(count))
            }
            Self::Limit { select, calls } => {
                write!(f, "allow the same call of {select} {}", times(calls))
            }
            Self::Model { select, name } => write!(f, "send {select} to the model {name}"),
            Self::MaxTokens(tokens) => write!(f, "let a reply have {tokens} tokens"),
        }
    }
}
