//! Holds a run against checks, which are data, and words the failures.

mod budget;
mod check;
mod content;
mod contract;
mod count;
mod finding;
mod health;
mod host;
mod judged;
mod pattern;
mod presets;
mod snapshot_file;
mod steps;
mod tools;
mod transitions;

use serde::Deserialize;
use serde_json::{Value, json};

pub use check::Check;
pub use host::{Answers, Host};

pub(super) use budget::Measure;
pub use content::Content;
pub(super) use finding::{Finding, Truth};
pub(super) use transitions::{END, START, Transitions};

use super::run::Run;
use super::{outline, snapshot};
use crate::record::Scope;
use crate::text::{clipped, harmless};
use crate::{Error, Result};
use contract::Contract;
use pattern::Sample;

const MAX_LINE_CHARS: usize = 1000;

/// A run, parsed once for any number of checks.
pub struct Subject(pub(super) Run);

/// What a package asks about a run.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Request {
    Check(Box<Check>),
    Score(Contract),
    Snapshot { exclude: Option<Vec<String>> },
}

impl Subject {
    /// `json` is what `wakeline show --json` prints.
    pub fn parse(json: &str) -> Result<Self> {
        Run::parse(json).map(Self)
    }

    pub fn of(run: &crate::model::Run) -> Result<Self> {
        let json = serde_json::to_string(&crate::view::RunView::from(run));
        Self::parse(&json.map_err(|error| Error::Internal(error.to_string()))?)
    }

    /// The failure's message, unless the check holds. It counts only once `host` has no questions.
    pub fn judge(&self, check: &Check, host: &Host) -> Result<Option<String>> {
        let finding = check.apply(&self.0, host)?;
        host.take_error()?;
        let label = match finding.truth {
            Truth::Yes => return Ok(None),
            Truth::No => "found",
            Truth::Unknown => "cannot tell",
        };
        let found: Vec<_> = finding.why.lines().map(message).collect();
        let expected = message(check);
        Ok(Some(format!(
            "expected {expected}\n{label}: {}\n\n{}",
            found.join("\n  "),
            outline::draw(&self.0)
        )))
    }

    /// Replies with `{"result": ...}`, or with `{"questions": [...]}` for the package to add to
    /// `answers` before it asks again. The judge's calls are steps under `scope`.
    pub fn ask(&self, request: Value, answers: &Answers, scope: Option<Scope>) -> Result<String> {
        let request = serde_json::from_value(request)
            .map_err(|error| Error::Usage(format!("invalid expectation: {}", message(&error))))?;
        let (run, host) = (&self.0, Host::new(answers).under(scope));
        let result =
            match request {
                Request::Check(check) => json!(self.judge(&check, &host)?),
                Request::Score(contract) => {
                    json!(contract.score(
                        Sample { value: &run.output, masks: &run.masks(), host: &host },
                        run
                    ))
                }
                Request::Snapshot { exclude } => snapshot::take(run, &exclude.unwrap_or_default()),
            };
        let questions = host.into_questions();
        let reply = if questions.is_empty() {
            json!({ "result": result })
        } else {
            json!({ "questions": questions })
        };
        Ok(reply.to_string())
    }
}

pub(super) fn message(line: impl ToString) -> String {
    harmless(&clipped(&line.to_string(), MAX_LINE_CHARS))
}
