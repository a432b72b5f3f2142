//! A case turn by turn, with which of its calls were real.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Metric;
use crate::analysis::Turns;
use crate::model::{Kind, Part, Run, Source, Status, Step};
use crate::text::clipped;

/// The run has the rest.
const MAX_TEXT_CHARS: usize = 500;
const MAX_CALLS: usize = 200;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Turn {
    /// Counted from 1.
    pub number: usize,
    pub user: Option<String>,
    pub reply: Option<String>,
    pub calls: Vec<Call>,
    /// How many calls came after those that are listed.
    pub more_calls: usize,
    pub metrics: Vec<Metric>,
}

/// A model call, a tool call or a request.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    /// Its index in the case's run.
    pub step: usize,
    pub kind: Kind,
    pub name: String,
    pub status: Status,
    pub source: Source,
    /// False if a recording, a mock or a fault answered it.
    pub real: bool,
}

impl Turn {
    /// A run's turns, each begun by a user's new message to the model.
    pub fn all(run: &Run) -> Vec<Self> {
        let (mut turns, mut is_inside) = (Turns::default(), vec![false; run.steps.len()]);
        let mut starts = vec![(0, None)];
        for (index, step) in run.steps.iter().enumerate() {
            is_inside[index] =
                step.parent.is_some_and(|up| is_inside[up] || run.steps[up].kind == Kind::Tool);
            let api = step.api.filter(|_| step.kind == Kind::Llm && !is_inside[index]);
            let Some(messages) = api.map(|api| api.request(&step.input.to_value()).messages) else {
                continue;
            };
            let asked = messages.iter().rfind(|message| message.role == "user");
            let said = asked.into_iter().flat_map(|it| &it.parts).find_map(|part| match part {
                Part::Text { content } => Some(clipped(content, MAX_TEXT_CHARS)),
                _ => None,
            });
            match turns.advance(&Turns::read(&messages)) {
                true => starts.push((index, said)),
                false => starts[0].1 = starts[0].1.take().or(said),
            }
        }
        let ends = starts.iter().skip(1).map(|(start, _)| *start).chain([run.steps.len()]);
        let turn = |(at, ((start, user), end)): (usize, (&(usize, Option<String>), usize))| Self {
            user: user.clone(),
            ..Self::of_steps(at + 1, run, *start..end)
        };
        starts.iter().zip(ends).enumerate().map(turn).filter(|it| !it.calls.is_empty()).collect()
    }

    /// The calls among these steps, and the model's last words in them.
    pub fn of_steps(number: usize, run: &Run, steps: Range<usize>) -> Self {
        let steps = run.steps.iter().enumerate().take(steps.end).skip(steps.start);
        let models = steps.clone().rev().filter(|(_, step)| step.kind == Kind::Llm);
        let mut said = models.filter_map(|(_, step)| Some(step.read_response()?.reply.text));
        let mut calls = steps.filter(|(_, step)| step.kind.touches_world());
        Self {
            number,
            reply: said.find(|text| !text.is_empty()).map(|text| clipped(&text, MAX_TEXT_CHARS)),
            calls: calls.by_ref().take(MAX_CALLS).map(|(at, step)| Call::new(at, step)).collect(),
            more_calls: calls.count(),
            ..Self::default()
        }
    }
}

impl Call {
    fn new(index: usize, step: &Step) -> Self {
        let &Step { kind, status, source, .. } = step;
        let real = !matches!(source, Source::Replay | Source::Mock | Source::Fault);
        Self { step: index, kind, name: step.name.clone(), status, source, real }
    }

    /// Where its result came from, in a word.
    pub fn mark(&self) -> &'static str {
        match self.source {
            Source::Replay => "replayed",
            Source::Mock => "mocked",
            Source::Fault => "fault",
            Source::Live | Source::Inferred | Source::Imported => "real",
        }
    }
}

impl std::fmt::Display for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let failed = if self.status == Status::Error { ", failed" } else { "" };
        write!(f, "{} {} ({}{failed})", self.kind.word(), self.name, self.mark())
    }
}
