//! Why a run failed, by rules that need no model and always give the same answer.

mod chain;
mod ending;
mod finding;
mod ground;
mod language;
mod opinion;
mod patterns;
mod story;
pub mod verdict;

use serde::Serialize;

pub use ending::Ending;
pub use finding::{Basis, Finding, Fix, Pattern, Risk};

use super::run::Run;
use story::Story;

/// A finding with less confidence is only a note, and leaves a run healthy.
pub const SIGNIFICANT: f64 = 0.5;
/// A finding of high risk with this much fails a run.
const DAMNING: f64 = 0.75;
const MAX_OF_A_PATTERN: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    Healthy,
    Degraded,
    Failed,
    Unknown,
}

#[derive(Clone, Serialize)]
pub struct Diagnosis {
    pub run: String,
    pub health: Health,
    pub ending: Ending,
    /// The likeliest root first, then other roots, their effects, and notes.
    pub findings: Vec<Finding>,
    /// How many more there were of patterns that are listed often already.
    pub omitted: usize,
    pub unchecked: Vec<Unchecked>,
}

/// Patterns that the run holds too little to look for.
#[derive(Clone, Serialize)]
pub struct Unchecked {
    pub patterns: Vec<Pattern>,
    pub why: &'static str,
}

pub fn diagnose(run: &Run) -> Diagnosis {
    diagnose_since(run, 0)
}

/// Leaves out what was over before the step `since`.
pub fn diagnose_since(run: &Run, since: usize) -> Diagnosis {
    let story = Story::of(run);
    let (ending, mut findings) = ending::read(&story);
    let mut unchecked = Vec::<Unchecked>::new();
    for check in patterns::CHECKS {
        match check.needs.iter().find_map(|need| need.lack(&story)) {
            None => (check.find)(&story, &mut findings),
            Some(why) => match unchecked.iter_mut().find(|it| it.why == why) {
                Some(same) => same.patterns.extend(check.patterns),
                None => unchecked.push(Unchecked { patterns: check.patterns.into(), why }),
            },
        }
    }
    unchecked.retain(|it| !it.patterns.is_empty());
    unchecked.push(opinion::not_asked());
    findings.retain(|finding| finding.reach.is_none_or(|reach| reach >= since));
    findings.sort_by(|a, b| b.confidence.total_cmp(&a.confidence).then(a.step.cmp(&b.step)));
    let (all, mut counts) = (findings.len(), [0; Pattern::ALL.len()]);
    findings.retain(|finding| {
        counts[finding.pattern as usize] += 1;
        counts[finding.pattern as usize] <= MAX_OF_A_PATTERN
    });
    let health = if story.has_content() { Health::Healthy } else { Health::Unknown };
    let omitted = all - findings.len();
    let mut diagnosis =
        Diagnosis { run: run.id.clone(), health, ending, findings: Vec::new(), omitted, unchecked };
    diagnosis.add(findings, run);
    diagnosis
}

impl Diagnosis {
    /// Links and ranks all findings anew, and lets them bear on the health.
    fn add(&mut self, findings: Vec<Finding>, run: &Run) {
        self.findings.extend(findings);
        chain::arrange(&mut self.findings, run.steps.len());
        let is_damning = |it: &Finding| {
            it.risk == Risk::High && it.confidence >= DAMNING && it.basis != Basis::Judge
        };
        if self.findings.iter().any(is_damning) {
            self.health = Health::Failed;
        } else if self.significant().next().is_some() {
            self.health = Health::Degraded;
        }
    }

    pub fn significant(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.confidence >= SIGNIFICANT)
    }
}

impl Health {
    pub const ALL: [Self; 4] = [Self::Healthy, Self::Degraded, Self::Failed, Self::Unknown];

    pub fn word(self) -> &'static str {
        match self {
            Self::Healthy => "healthy",
            Self::Degraded => "degraded",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
        }
    }
}
