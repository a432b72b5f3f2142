//! What a person said of the run.

use crate::analysis::diagnosis::finding::Risk::High;
use crate::analysis::diagnosis::finding::{Basis, Finding, Pattern};
use crate::analysis::diagnosis::story::Story;

pub fn find(story: &Story, findings: &mut Vec<Finding>) {
    let steps = &story.run.steps;
    let last = story.turns.last().map(|turn| turn.step).or(steps.iter().rfind(|it| !it.is_aside()));
    for event in steps.iter().filter(|step| step.is_feedback()) {
        let Some(score) = event.input["score"].as_f64().filter(|score| *score < 0.5) else {
            continue;
        };
        let named =
            event.input["step"].as_u64().map(|index| index as usize).filter(|&at| at < steps.len());
        let what = if named.is_some() { "this step" } else { "the run" };
        let summary = format!("Feedback gave {what} a score of {score}.");
        let step = named.or(last.map(|step| step.index));
        let finding = Finding::new(Pattern::NegativeFeedback, step, (0.9, High), summary);
        let comment =
            event.input["comment"].as_str().map_or_else(|| event.input.to_string(), str::to_owned);
        findings.push(Finding { basis: Basis::Feedback, ..finding.quoting(event.index, comment) });
    }
}
