//! Every check, as it is written in JSON: `{"tokens_under": 5000}`, `"no_errors"`.

use std::fmt;

use serde::Deserialize;

use super::budget::Measure;
use super::content::Content;
use super::count::Count;
use super::finding::{Finding, Truth, listed};
use super::health::{self, Sought};
use super::host::Host;
use super::pattern::{Name, Sample};
use super::snapshot_file::SnapshotFile;
use super::steps::{Said, Steps};
use super::tools::{self, Calls, Mode, Sequence};
use super::transitions::Transitions;
use crate::analysis::policy::Policy;
use crate::analysis::run::{Llm, Run, describe_error};
use crate::analysis::value::line;
use crate::model::Status;
use crate::{Error, Result};

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Check {
    Tools(Sequence),
    Called(Calls),
    NotCalled(Calls),
    OnlyTools(Vec<Name>),
    LlmCallsUnder(f64),
    TurnsUnder(f64),
    TokensUnder(f64),
    CostUnder(f64),
    DurationUnder(Duration),
    AtMost(Measure, f64),
    Transitions(Transitions),
    Follows(Policy),
    Steps(Box<Steps>),
    Prompt(Said),
    Reply(Said),
    Output(Content),
    UsedModel(Name),
    NoErrors,
    Healthy,
    Finding(Sought),
    Status(Status),
    MatchesSnapshot(SnapshotFile),
    Not(Box<Check>),
}

/// It names its unit, since Python counts in seconds and JavaScript does not.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a duration with its unit, as in `ms`")]
pub struct Duration {
    ms: f64,
}

impl Check {
    pub(in crate::analysis) fn apply(&self, run: &Run, host: &Host) -> Result<Finding> {
        let finding = self.apply_as_shown(run, host)?;
        Ok(match run.gap() {
            Some(gap) if !self.stands_despite_gaps(finding.truth) => {
                Finding::unknown(format!("{gap}\nit shows {}", finding.why))
            }
            _ => finding,
        })
    }

    /// As if nothing were missing from the run.
    pub(in crate::analysis) fn apply_as_shown(&self, run: &Run, host: &Host) -> Result<Finding> {
        if let Some(why) = self.misuse() {
            return Err(Error::Usage(format!("invalid expectation: {why}")));
        }
        Ok(match self {
            Self::Not(check) => return Ok(!check.apply(run, host)?),
            Self::MatchesSnapshot(file) => return file.apply(run),
            Self::Tools(sequence) => sequence.apply(run, host),
            Self::Called(calls) => calls.apply(calls.count.unwrap_or(Count::SOME), run, host),
            Self::NotCalled(calls) => calls.apply(Count::NONE, run, host),
            Self::OnlyTools(allowed) => tools::only(allowed, run),
            Self::LlmCallsUnder(limit) => Measure::LlmCalls.under(*limit, run),
            Self::TurnsUnder(limit) => Measure::Turns.under(*limit, run),
            Self::TokensUnder(limit) => Measure::Tokens.under(*limit, run),
            Self::CostUnder(limit) => Measure::CostUsd.under(*limit, run),
            Self::DurationUnder(limit) => Measure::DurationMs.under(limit.ms, run),
            Self::AtMost(measure, limit) => measure.at_most(*limit, run),
            Self::Transitions(graph) => graph.apply(run),
            Self::Follows(policy) => policy.finding(run, host)?,
            Self::Steps(steps) => steps.apply(run, host),
            Self::Prompt(said) => said.apply("prompt", Llm::prompt, run, host),
            Self::Reply(said) => said.apply("reply", |llm| llm.text.clone(), run, host),
            Self::Output(content) if content.forbids() && run.output.is_null() => {
                Finding::unknown("the run has no output")
            }
            Self::Output(content) => content
                .test(Sample { value: &run.output, masks: &run.masks(), host }, run)
                .about("the output"),
            Self::UsedModel(name) => used_model(name, run),
            Self::NoErrors => no_errors(run),
            Self::Healthy => health::healthy(run),
            Self::Finding(sought) => sought.apply(run),
            Self::Status(status) => {
                Finding::new(run.status == *status, format!("status {}", run.status.word()))
            }
        })
    }

    pub fn misuse(&self) -> Option<&'static str> {
        match self {
            Self::Not(check) if matches!(**check, Self::MatchesSnapshot(_)) => {
                Some("a snapshot cannot be negated")
            }
            Self::NotCalled(calls) if calls.count.is_some() => {
                Some("a tool that is not called has no count")
            }
            Self::Tools(sequence) if sequence.calls.iter().any(|calls| calls.count.is_some()) => {
                Some("each item of a sequence is one call, and has no count")
            }
            Self::Tools(sequence)
                if sequence.calls.is_empty() && sequence.mode() == Mode::Contains =>
            {
                Some("every run contains the empty sequence")
            }
            _ => None,
        }
    }

    /// Whether nothing that is missing from a run could overturn `truth`.
    fn stands_despite_gaps(&self, truth: Truth) -> bool {
        let (holds, fails) = (truth == Truth::Yes, truth == Truth::No);
        match self {
            // These allow for gaps by themselves.
            Self::Not(_) | Self::MatchesSnapshot(_) | Self::Follows(_) => true,
            Self::Status(_) => true,
            Self::Tools(sequence) if sequence.mode() == Mode::Contains => holds,
            Self::Called(calls) => holds && calls.count.is_none_or(|count| count.max.is_none()),
            Self::UsedModel(_) | Self::Finding(_) => holds,
            Self::Steps(steps) => holds && steps.only_seeks(),
            Self::Prompt(said) | Self::Reply(said) => holds && said.content.only_seeks(),
            Self::Output(content) => holds && content.only_seeks(),
            Self::Tools(_) | Self::Transitions(_) => false,
            Self::NotCalled(_)
            | Self::OnlyTools(_)
            | Self::NoErrors
            | Self::Healthy
            | Self::AtMost(..)
            | Self::LlmCallsUnder(_)
            | Self::TurnsUnder(_)
            | Self::TokensUnder(_)
            | Self::CostUnder(_)
            | Self::DurationUnder(_) => fails,
        }
    }
}

fn used_model(name: &Name, run: &Run) -> Finding {
    let calls = run.model_calls().into_iter().filter(|step| step.status != Status::Error);
    let mut used: Vec<_> = calls.flat_map(|step| step.models()).collect();
    used.sort();
    used.dedup();
    let why = if used.is_empty() { "no model answered".into() } else { line(&listed(&used, ", ")) };
    Finding::new(used.iter().any(|model| name.matches(model)), why)
}

/// An error that was handled counts too. What a cancellation raises does not.
fn no_errors(run: &Run) -> Finding {
    let failure = |name: String, status, error| match (status, describe_error(error)) {
        (Status::Error, None) => Some(format!("{name} failed")),
        (Status::Error, Some(error)) => Some(format!("{name} failed with {error}")),
        (Status::Ok, Some(error)) => Some(format!("{name} handled {error}")),
        _ => None,
    };
    let steps = run
        .steps
        .iter()
        .filter(|step| !step.kind.is_aside())
        .filter_map(|step| failure(step.to_string(), step.status, step.error.as_ref()));
    let errors: Vec<_> =
        steps.chain(failure("the run".into(), run.status, run.error.as_ref())).collect();
    Finding::new(
        errors.is_empty(),
        if errors.is_empty() { "no errors".into() } else { listed(errors, "\n") },
    )
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let under = |measure: Measure, limit: &f64| format!("under {}", measure.amount(*limit));
        f.write_str(&match self {
            Self::Tools(sequence) => sequence.to_string(),
            Self::Called(calls) => {
                format!("{} of {calls}", calls.count.unwrap_or(Count::SOME).of("call"))
            }
            Self::NotCalled(calls) => format!("no call of {calls}"),
            Self::OnlyTools(allowed) => format!("no tools but [{}]", listed(allowed, ", ")),
            Self::LlmCallsUnder(limit) => under(Measure::LlmCalls, limit),
            Self::TurnsUnder(limit) => under(Measure::Turns, limit),
            Self::TokensUnder(limit) => under(Measure::Tokens, limit),
            Self::CostUnder(limit) => under(Measure::CostUsd, limit),
            Self::DurationUnder(limit) => under(Measure::DurationMs, &limit.ms),
            Self::AtMost(measure, limit) => format!("at most {}", measure.amount(*limit)),
            Self::Transitions(graph) => graph.to_string(),
            Self::Follows(policy) => format!("a run that follows {policy}"),
            Self::Steps(steps) => steps.to_string(),
            Self::Prompt(said) => format!("a prompt {said}"),
            Self::Reply(said) => format!("a reply {said}"),
            Self::Output(content) => format!("an output that {content}"),
            Self::UsedModel(name) => format!("an answer from the model {name}"),
            Self::NoErrors => "no errors".into(),
            Self::Healthy => "a healthy run".into(),
            Self::Finding(sought) => sought.to_string(),
            Self::Status(status) => format!("status {}", status.word()),
            Self::MatchesSnapshot(snapshot) => {
                format!("the snapshot in {}", snapshot.file.display())
            }
            Self::Not(check) => format!("the opposite of: {check}"),
        })
    }
}
