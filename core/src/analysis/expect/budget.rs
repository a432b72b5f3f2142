//! Measures what a run used. Part of a sum is not the sum, so one silent call makes it unknown.

use serde::Deserialize;

use super::finding::Finding;
use crate::analysis::run::{Llm, Run, Step};
use crate::model::{Status, Usage};

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    LlmCalls,
    Turns,
    Tokens,
    CostUsd,
    DurationMs,
}

impl Measure {
    pub fn under(self, limit: f64, run: &Run) -> Finding {
        self.judge(run, |used| used < limit)
    }

    /// A run without model calls is within any such limit, though what it used cannot be measured.
    pub fn at_most(self, limit: f64, run: &Run) -> Finding {
        match self {
            Self::Tokens | Self::CostUsd if run.model_calls().into_iter().all(was_refused) => {
                Finding::new(true, "no model call")
            }
            _ => self.judge(run, |used| used <= limit),
        }
    }

    pub fn known(self, run: &Run) -> Option<f64> {
        let (used, unknown) = self.used(run);
        unknown.is_none().then_some(used)
    }

    /// What is known to be used, and why that may not be all.
    fn used(self, run: &Run) -> (f64, Option<String>) {
        match self {
            Self::LlmCalls => (run.model_calls().len() as f64, None),
            Self::Turns => (turns(run) as f64, None),
            Self::Tokens => sum(run, "token count", tokens),
            Self::CostUsd => sum(run, "price", |llm| llm.cost_usd),
            Self::DurationMs => (
                run.duration_ms.unwrap_or(0.0),
                run.duration_ms.is_none().then(|| "the run has no duration".into()),
            ),
        }
    }

    fn judge(self, run: &Run, is_within: impl Fn(f64) -> bool) -> Finding {
        let (used, unknown) = self.used(run);
        match unknown {
            None => Finding::new(is_within(used), self.amount(used)),
            Some(_) if used > 0.0 && !is_within(used) => {
                Finding::new(false, format!("at least {}", self.amount(used)))
            }
            Some(why) => Finding::unknown(why),
        }
    }

    pub fn amount(self, amount: f64) -> String {
        let plural = if amount == 1.0 { "" } else { "s" };
        match self {
            Self::LlmCalls => format!("{amount} model call{plural}"),
            Self::Turns => format!("{amount} turn{plural}"),
            Self::Tokens => format!("{amount} token{plural}"),
            Self::CostUsd => format!("${amount}"),
            Self::DurationMs => format!("{amount} ms"),
        }
    }
}

/// The replies to a user's message. A reply to tools' results goes on with the same turn.
fn turns(run: &Run) -> usize {
    let opens_turn = |llm: &&Llm| {
        let last =
            llm.messages.iter().rfind(|message| matches!(message.role.as_str(), "user" | "tool"));
        llm.has_reply()
            && last.is_some_and(|last| {
                last.parts.iter().all(|part| part["type"] != "tool_call_response")
            })
    };
    run.model_calls().iter().filter_map(|step| step.llm.as_ref()).filter(opens_turn).count()
}

fn tokens(llm: &Llm) -> Option<f64> {
    // An embedding has no output to count.
    let output = llm.usage.output_tokens.or((!llm.has_reply()).then_some(0))?;
    Some(llm.usage.input_tokens? as f64 + output as f64)
}

/// The sum of what is known, and why that is not all.
fn sum(run: &Run, what: &str, of: impl Fn(&Llm) -> Option<f64>) -> (f64, Option<String>) {
    let billed: Vec<_> = run.model_calls().into_iter().filter(|step| !was_refused(step)).collect();
    let amount = |step: &&Step| step.llm.as_ref().and_then(&of);
    let unknown = match billed.iter().find(|step| amount(step).is_none()) {
        Some(step) => Some(format!("the {what} of {step} is unknown")),
        None => billed.is_empty().then(|| format!("no model call with a {what} was recorded")),
    };
    ((billed.iter().filter_map(amount).sum::<f64>() * 1e10).round() / 1e10, unknown)
}

fn was_refused(step: &Step) -> bool {
    step.status == Status::Error
        && step.llm.as_ref().is_none_or(|llm| llm.usage == Usage::default() && !llm.has_reply())
}
