//! A policy is a list of named expectations, and mocks. It judges a finished run, and its guard
//! holds a run that goes on against the same expectations, step by step.

mod draft;
mod file;
mod guard;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::Value;

pub use draft::draft;
pub use guard::Spent;

use super::expect::{Answers, Check, Finding, Host, Subject, Truth};
use super::run::Run;
use super::turns;
use crate::document::Document;
use crate::gate::MockOptions;
use crate::model::{self, Selector};
use crate::results::Problem;
use crate::{Error, Result};

/// The JSON Schema of a policy file.
pub const SCHEMA: &str = include_str!("../../../schemas/policy.schema.json");

/// In code it is given as a file's path, or as what a file would hold.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Value")]
pub struct Policy {
    document: Arc<Document>,
    rules: Arc<Vec<Rule>>,
    pub mocks: Option<MockOptions>,
}

struct Rule {
    /// Its key, such as `per_turn.max_tool_calls.search`.
    name: String,
    pointer: String,
    check: Check,
    is_per_turn: bool,
    /// It holds in a run without any such step.
    unless_absent: Option<Selector>,
    evidence: Evidence,
}

/// What the guard must know to tell that a step breaks a rule.
enum Evidence {
    /// The step alone, if it is one of these.
    Step(Selector),
    /// The tool calls or the model calls so far.
    Calls(model::Kind),
    /// What the model calls so far have used.
    Spending,
    /// Only the finished run can show it.
    WholeRun,
}

impl Policy {
    pub fn read(path: &Path) -> Result<Self> {
        Self::at(&Document::read(path)?, "")
    }

    /// The policy at a JSON Pointer in a document.
    pub fn at(document: &Document, pointer: &str) -> Result<Self> {
        file::compile(document, pointer)
    }

    /// The names of its rules.
    pub fn rules(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().map(|rule| &rule.name[..])
    }

    /// The rules that a run breaks, or cannot be shown to keep.
    pub fn judge(&self, run: &model::Run) -> Result<Vec<Problem>> {
        self.judge_by(run, &Host::new(&Answers::new()))
    }

    /// With the judge of `host`, for assertions that need one.
    pub fn judge_by(&self, run: &model::Run, host: &Host) -> Result<Vec<Problem>> {
        let broken = self.broken(&Subject::of(run)?.0, host)?;
        Ok(broken.into_iter().map(|(_, problem)| problem).collect())
    }

    pub(super) fn finding(&self, run: &Run, host: &Host) -> Result<Finding> {
        let broken = self.broken(run, host)?;
        let why: Vec<_> = broken.iter().map(|(_, problem)| problem.to_string()).collect();
        Ok(match broken.iter().map(|(truth, _)| *truth).min() {
            Some(truth) => Finding { truth, why: why.join("\n") },
            None => Finding::new(true, "every rule holds"),
        })
    }

    fn broken(&self, run: &Run, host: &Host) -> Result<Vec<(Truth, Problem)>> {
        let has_turns = self.rules.iter().any(|rule| rule.is_per_turn);
        let turns = if has_turns { turns::split(run) } else { Vec::new() };
        let mut problems = Vec::new();
        for rule in self.rules.iter() {
            let is_absent = |selector| run.select(selector).is_empty() && run.gap().is_none();
            if rule.unless_absent.as_ref().is_some_and(is_absent) {
                continue;
            }
            let parts = if rule.is_per_turn { &turns[..] } else { std::slice::from_ref(run) };
            for (at, part) in parts.iter().enumerate() {
                let finding = rule.check.apply(part, host)?;
                host.take_error()?;
                if !finding.holds() {
                    problems.push((finding.truth, self.problem(rule, &finding, at + 1)));
                }
            }
        }
        Ok(problems)
    }

    fn problem(&self, rule: &Rule, finding: &Finding, turn: usize) -> Problem {
        let line = self.document.line(&rule.pointer);
        let label = if finding.truth == Truth::Unknown { "cannot tell:" } else { "found" };
        let message = format!("expected {}, but {label} {}", rule.check, finding.why);
        let lines: Vec<_> = message.lines().map(super::expect::message).collect();
        Problem {
            turn: rule.is_per_turn.then_some(turn),
            file: line.map(|_| self.document.path().display().to_string()),
            line,
            ..Problem::new(&rule.name, lines.join("\n  "))
        }
    }
}

impl Rule {
    fn apply_so_far(&self, run: &Run) -> Option<Finding> {
        self.check.apply_as_shown(run, &Host::new(&Answers::new())).ok()
    }
}

impl TryFrom<Value> for Policy {
    type Error = Error;

    fn try_from(given: Value) -> Result<Self> {
        match given {
            Value::String(path) => Self::read(Path::new(&path)),
            given => Self::at(&Document::of_value("the policy", given), ""),
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.document.path().display().fmt(f)
    }
}
