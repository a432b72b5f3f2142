//! Conditions that the judge decides: the same meaning, and a score within bounds.

use std::fmt;

use serde::Deserialize;
use serde_json::{Value, json};

use super::finding::Finding;
use super::pattern::Sample;
use crate::analysis::run::Run;
use crate::analysis::value::{brief, line};
use crate::judge::{Judge, Model, SCALE, metric};

const SAME_MEANING: &str = "`text` has the same meaning as `expected`. Wording, order and \
    courtesies may differ, but no fact may be missing, changed or contradicted.";

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a rubric with `at_least` or `at_most`")]
pub struct Bounds {
    /// In words, or the name of a metric.
    rubric: String,
    #[serde(alias = "atLeast")]
    at_least: Option<f64>,
    #[serde(alias = "atMost")]
    at_most: Option<f64>,
}

pub enum Judged {
    Means(String),
    Scores(Bounds),
}

impl Judged {
    pub fn checked(self) -> Result<Self, String> {
        let (worst, best) = SCALE.into_inner();
        match &self {
            Self::Means(text) | Self::Scores(Bounds { rubric: text, .. })
                if text.trim().is_empty() =>
            {
                Err("the judge needs a text that is not empty".into())
            }
            Self::Scores(Bounds { at_least: None, at_most: None, .. }) => {
                Err("`scores` needs `at_least` or `at_most`".into())
            }
            Self::Scores(Bounds { at_least, at_most, .. })
                if !at_least.iter().chain(at_most).all(|bound| SCALE.contains(bound))
                    || at_least.unwrap_or(worst) > at_most.unwrap_or(best) =>
            {
                Err(format!("a score's bounds are from {worst} to {best}, the lower one first"))
            }
            _ => Ok(self),
        }
    }

    pub fn test(&self, model: &Model, sample: Sample, run: &Run) -> Finding {
        let shown = brief(sample.value);
        sample.host.consult(model, |judge: &Judge, scope| match self {
            Self::Means(expected) => {
                let evidence = json!({ "text": sample.value, "expected": expected });
                let verdict = judge.verdict(scope, SAME_MEANING, &evidence)?;
                let why = format!("is {shown}, of which the judge says: {}", line(&verdict.reason));
                Ok(Finding::new(verdict.holds, why))
            }
            Self::Scores(Bounds { rubric, at_least, at_most }) => {
                let task = format!(
                    "{}\nJudge `text`. `context` is what the agent had been told.",
                    metric::rubric(rubric).unwrap_or(rubric)
                );
                let evidence =
                    json!({ "context": context(sample.value, run), "text": sample.value });
                let given = judge.score(scope, &task, &evidence)?;
                let holds = at_least.is_none_or(|least| given.score >= least)
                    && at_most.is_none_or(|most| given.score <= most);
                let (score, reason) = (given.score, line(&given.reason));
                Ok(Finding::new(holds, format!("is {shown}, which scores {score}: {reason}")))
            }
        })
    }
}

/// The prompt that a reply answers. For any other value, the last prompt or the run's input.
fn context(value: &Value, run: &Run) -> Value {
    let calls: Vec<_> = run.model_calls().into_iter().filter_map(|it| it.llm.as_ref()).collect();
    let call = calls.iter().rfind(|llm| *value == llm.text).or(calls.last());
    call.map_or_else(|| run.input.clone(), |llm| llm.prompt().into())
}

impl fmt::Display for Judged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Means(text) => write!(f, "means {}", brief(&text.as_str().into())),
            Self::Scores(Bounds { rubric, at_least, at_most }) => {
                let (least, most) = SCALE.into_inner();
                let (least, most) = (at_least.unwrap_or(least), at_most.unwrap_or(most));
                write!(f, "scores {least} to {most} for {}", brief(&rubric.as_str().into()))
            }
        }
    }
}
