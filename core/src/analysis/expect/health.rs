//! Checks on a run's diagnosis.

use std::fmt;

use serde::Deserialize;

use super::finding::{Finding, listed};
use crate::analysis::diagnosis::{self, Diagnosis, Health, Pattern, diagnose};
use crate::analysis::run::Run;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a `pattern`, and optionally its `step`")]
pub struct Sought {
    pattern: Pattern,
    step: Option<usize>,
}

pub fn healthy(run: &Run) -> Finding {
    let diagnosis = diagnose(run);
    match diagnosis.health {
        Health::Unknown => Finding::unknown("the run holds no content to diagnose"),
        health => Finding::new(health == Health::Healthy, told(&diagnosis)),
    }
}

impl Sought {
    pub fn apply(&self, run: &Run) -> Finding {
        let diagnosis = diagnose(run);
        let is_it = |it: &diagnosis::Finding| {
            it.pattern == self.pattern && self.step.is_none_or(|step| it.step == Some(step))
        };
        let is_found = diagnosis.significant().any(is_it);
        match diagnosis.unchecked.iter().find(|it| !is_found && it.patterns.contains(&self.pattern))
        {
            Some(unchecked) => Finding::unknown(format!("it was not checked: {}", unchecked.why)),
            None => Finding::new(is_found, told(&diagnosis)),
        }
    }
}

fn told(diagnosis: &Diagnosis) -> String {
    let findings = diagnosis.significant().map(|it| {
        let place = it.step.map(|step| format!(" at step {step}")).unwrap_or_default();
        format!("{}{place}: {}", it.pattern, it.summary)
    });
    listed([format!("the run is {}", diagnosis.health.word())].into_iter().chain(findings), "\n")
}

impl fmt::Display for Sought {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the finding {}", self.pattern)?;
        self.step.iter().try_for_each(|step| write!(f, " at step {step}"))
    }
}
