//! How a set of rules was used.

use serde::Serialize;

use crate::model::{Call, Cost, Kind};
use crate::results::Problem;

#[derive(Default, Serialize)]
pub struct Report {
    /// The first miss, which fails the test whatever the agent made of it.
    pub failure: Option<String>,
    /// The kind of the step that missed, if one did.
    #[serde(skip)]
    pub missed: Option<Kind>,
    /// The rule of the policy that stopped the run, or else those that the finished run breaks.
    pub violations: Vec<Problem>,
    /// Those in words.
    pub violation: Option<String>,
    pub warnings: Vec<String>,
    /// A fault, an edit or a result met no step.
    #[serde(skip)]
    pub has_idle_rule: bool,
    pub served: usize,
    /// The model calls, tools and requests that really ran.
    pub live: usize,
    /// The model calls among them.
    #[serde(skip)]
    pub live_calls: usize,
    pub unused: Vec<String>,
    pub saved: Saved,
}

/// What the steps that were served had cost when they were recorded.
#[derive(Clone, Copy, Serialize)]
pub struct Saved {
    pub tokens: u64,
    /// `None` if a call's price is unknown.
    pub cost_usd: Option<f64>,
    pub duration_ms: f64,
}

impl Report {
    pub fn has_failed(&self) -> bool {
        self.failure.is_some() || self.violation.is_some()
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a report has no maps")
    }
}

impl Default for Saved {
    fn default() -> Self {
        Self { tokens: 0, cost_usd: Some(0.0), duration_ms: 0.0 }
    }
}

impl Saved {
    pub(super) fn add(&mut self, call: &Call) {
        let counts = [call.usage.input_tokens, call.usage.output_tokens];
        self.tokens = counts.into_iter().flatten().fold(self.tokens, u64::saturating_add);
        if call.cost != Cost::NotBilled {
            self.cost_usd = self.cost_usd.zip(call.cost.usd()).map(|(sum, usd)| sum + usd);
        }
    }
}
