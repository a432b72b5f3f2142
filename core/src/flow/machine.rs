//! One walk through a workflow: where it is, where it may go, and how much it has left.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;

use super::definition::{Definition, END, State};
use super::failure;
use crate::model::Payload;
use crate::record::{self, Scope};
use crate::{Error, Result};

const MAX_TRANSITIONS: u32 = 1000;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const MAX_PAUSE: Duration = Duration::from_secs(10);
/// Another attempt would only meet these again.
const FINAL: &[&str] = &["Paused", "Rejected", "ReplayMiss", "PolicyViolation", "UsageError"];

#[derive(Clone)]
pub struct Machine {
    pub definition: Arc<Definition>,
    /// The states so far. It is in the last.
    pub path: Vec<String>,
    failures: u32,
    deadline: Option<Instant>,
}

impl Machine {
    /// `run` is the workflow's own run, or its `agent` step.
    pub fn begin(definition: Arc<Definition>, run: Option<Scope>) -> Result<Self> {
        let problems: Vec<_> = definition.problems().into_iter().map(|it| it.message).collect();
        let Some(start) = definition.start().filter(|_| problems.is_empty()) else {
            let (name, problems) = (&definition.name, problems.join("; "));
            return Err(Error::Usage(format!("the workflow {name:?} cannot run: {problems}")));
        };
        if let Some(run) = run.filter(|run| run.is_recorded()) {
            let notes = json!({ "metadata": definition.metadata() });
            run.annotate(Payload::of(&notes), Payload::default());
            record::make_durable(run.run());
        }
        let deadline = definition.timeout.map(|it| Instant::now() + Duration::from_secs_f64(it));
        Ok(Self { path: vec![start.into()], failures: 0, deadline, definition })
    }

    pub fn state(&self) -> &State {
        let name = self.path.last().expect("a path has its start");
        self.definition.state(name).expect("a machine enters only states that it has")
    }

    /// Whether there is another state. Without `next`, it takes the state's only transition.
    pub fn advance(&mut self, next: Option<&str>) -> Result<bool> {
        self.left()?;
        let State { name, to, .. } = self.state();
        let next = match (next, &to[..]) {
            (None, [only]) => only,
            (None, _) => return Err(failure(format!("{name:?} must return one of {to:?}"))),
            (Some(next), _) => to.iter().find(|it| *it == next).ok_or_else(|| {
                failure(format!("{name:?} cannot go to {next:?}: it declares {to:?}"))
            })?,
        };
        let most = self.definition.max_transitions.unwrap_or(MAX_TRANSITIONS);
        if next == END {
            return Ok(false);
        } else if self.path.len() > most as usize {
            return Err(failure(format!(
                "it is still in {name:?} after {most} transitions, which is its max_transitions"
            )));
        }
        self.path.push(next.clone());
        self.failures = 0;
        Ok(true)
    }

    /// The pause before another attempt at a state that raised `class`, if it gets one.
    pub fn retry(&mut self, class: &str) -> Option<Duration> {
        let pause = FIRST_PAUSE.saturating_mul(1 << self.failures.min(16)).min(MAX_PAUSE);
        self.failures += 1;
        let has_time = self.left().is_ok_and(|left| left.is_none_or(|left| left > pause));
        (self.failures <= self.state().retries && has_time && !FINAL.contains(&class))
            .then_some(pause)
    }

    /// The time that is left, which is an error once there is none.
    pub fn left(&self) -> Result<Option<Duration>> {
        let left = self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if left == Some(Duration::ZERO) { Err(self.timeout()) } else { Ok(left) }
    }

    pub fn timeout(&self) -> Error {
        let (name, seconds) = (&self.state().name, self.definition.timeout.unwrap_or_default());
        let message = format!("the workflow's timeout of {seconds} s ran out in {name:?}");
        Error::Refused { class: "WorkflowError", code: "timeout", message }
    }
}
