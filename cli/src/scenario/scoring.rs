//! Has the judge score a turn by each metric, and averages the scores.

use serde::Deserialize;
use serde_json::{Value, json};
use wakeline_core::Result;
use wakeline_core::judge::metric::GOAL_COMPLETION;
use wakeline_core::judge::{Judge, SCALE};
use wakeline_core::model::{Kind, Run};
use wakeline_core::record::Scope;
use wakeline_core::results::{self, Problem, Turn};
use wakeline_core::text::clipped;

use super::read::Scenario;
use super::read::standards::Metric;

/// Without a threshold, a lower score than this is a failure to label.
const FAIR: f64 = 3.0;
const MAX_REASON_CHARS: usize = 500;
const NO_FAULT: &str = "none";
const LABELS: &[&str] = &[
    NO_FAULT,
    "false_information",
    "ignored_request",
    "missing_information",
    "no_clarification",
    "contradiction",
    "repetition",
    "off_topic",
    "too_long",
    "goal_not_met",
    "other",
];

#[derive(Deserialize)]
struct Judged {
    reason: String,
    score: f64,
    label: String,
}

/// The tool calls of a turn, for the judge to hold the reply against.
pub fn tool_calls(turn: &Run) -> Vec<Value> {
    let calls = turn.steps.iter().filter(|step| step.kind == Kind::Tool).map(|step| {
        let error = step.error.as_ref().map(|error| &error.message);
        json!({ "tool": step.name, "input": step.input.to_value(), "output": step.output.to_value(), "error": error })
    });
    calls.collect()
}

/// `turns` is the conversation so far, each turn with its `user`, `tool_calls` and `reply`.
pub fn score(
    scenario: &Scenario,
    judge: &Judge,
    scope: Scope,
    turns: &[Value],
) -> Result<Vec<results::Metric>> {
    let (worst, best) = SCALE.into_inner();
    let user = scenario.user.as_ref();
    let evidence = json!({
        "goal": user.map(|user| &user.goal),
        "knowledge": user.map(|user| &user.knowledge),
        "turns": turns,
    });
    let schema = json!({
        "type": "object",
        "properties": {
            "reason": { "type": "string" },
            "score": { "type": "number", "minimum": worst, "maximum": best },
            "label": { "type": "string", "enum": LABELS },
        },
        "required": ["reason", "score", "label"],
    });
    let scored = |Metric { name, rubric, threshold, .. }: &Metric| {
        let task = format!(
            "Score the agent's reply in the last of the turns for {name}, from {worst} (worst) to \
             {best} (best), and label its main fault. The rubric:\n{rubric}"
        );
        let Judged { reason, score, label } =
            judge.ask(Some(scope), &task, &evidence, schema.clone())?;
        let label = if label == NO_FAULT { format!("low_{name}") } else { label };
        Ok(results::Metric {
            name: name.clone(),
            value: Some(score),
            threshold: None,
            label: (score < threshold.unwrap_or(FAIR)).then_some(label),
            reason: Some(clipped(&reason, MAX_REASON_CHARS)),
        })
    };
    scenario.metrics.iter().map(scored).collect()
}

/// A metric's average over conversations, labelled by its worst turn, and its failure if it has one.
pub fn average(metric: &Metric, conversations: &[&[Turn]]) -> (results::Metric, Option<Problem>) {
    let mut scores = Vec::new();
    for turns in conversations {
        let own = turns.iter().filter_map(|turn| {
            let score = turn.metrics.iter().find(|it| it.name == metric.name)?;
            Some((score.value?, turn.number, score))
        });
        // A goal that takes three turns is not missed in the first two.
        let skipped =
            if metric.name == GOAL_COMPLETION { own.clone().count().saturating_sub(1) } else { 0 };
        scores.extend(own.skip(skipped));
    }
    let sum: f64 = scores.iter().map(|(value, ..)| value).sum();
    let value = (!scores.is_empty()).then(|| (sum / scores.len() as f64 * 1e9).round() / 1e9);
    let (name, threshold) = (metric.name.clone(), metric.threshold);
    let mut average = results::Metric { name, value, threshold, ..Default::default() };
    let worst = scores.iter().min_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| average.fails());
    let Some(&(_, turn, worst)) = worst else { return (average, None) };
    let (rule, reason) = (worst.label.clone().unwrap_or_default(), worst.reason.as_deref());
    let message = format!("on average, {average}. The judge: {}", reason.unwrap_or_default());
    (average.label, average.reason) = (worst.label.clone(), worst.reason.clone());
    let turn = (conversations.len() == 1).then_some(turn);
    (average, Some(Problem { turn, ..metric.place.problem(&rule, message) }))
}
