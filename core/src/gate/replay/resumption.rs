//! A replay that takes its run over. Nothing goes live until the program has repeated the run.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::{Place, Replay};
use crate::gate::{Action, Answer, Question};
use crate::model::{Kind, Source, Status, Step};

/// The name of an approval's step begins with this.
pub const APPROVAL: &str = "approval:";
/// How long a new step waits for parallel branches to catch up, since they last made progress.
const PATIENCE: Duration = Duration::from_secs(5);
const REST_SECONDS: f64 = 0.05;

#[derive(Clone)]
pub struct Resumption {
    /// The steps that are finished, in order.
    pub answers: Vec<usize>,
    /// The approval that waits, and its result.
    pub decision: Option<(usize, Value)>,
    pub first_overlap: Option<usize>,
    /// Called once, before the first thing that cannot be taken back.
    pub claim: Arc<dyn Fn() -> Result<(), String> + Send + Sync>,
}

pub struct Progress {
    given: Resumption,
    /// Steps from here on came after the pause, and may come in any order.
    pause: usize,
    has_claimed: bool,
    /// Since when a step waits, and how many had been served by then.
    waiting: Option<(Instant, usize)>,
}

impl From<Resumption> for Progress {
    fn from(given: Resumption) -> Self {
        let pause = given.decision.as_ref().map_or(usize::MAX, |(index, _)| *index);
        Self { given, pause, has_claimed: false, waiting: None }
    }
}

pub fn is_approval(step: &Step) -> bool {
    step.kind == Kind::Step && step.name.starts_with(APPROVAL)
}

impl Progress {
    pub fn is_answer(&self, index: usize) -> bool {
        self.given.answers.binary_search(&index).is_ok()
    }

    fn unused<'a>(&'a self, is_used: &'a [bool]) -> impl Iterator<Item = usize> + 'a {
        self.given.answers.iter().copied().filter(|&index| !is_used[index])
    }

    /// The first finished step that must have come before anything new, and has not.
    fn skipped(&self, is_used: &[bool]) -> Option<usize> {
        let certain = self.given.first_overlap.unwrap_or(usize::MAX).min(self.pause);
        self.unused(is_used).next().filter(|&index| index < certain)
    }

    fn is_behind(&self, is_used: &[bool]) -> bool {
        !self.has_claimed && (self.given.decision.is_some() || self.skipped(is_used).is_some())
    }

    fn claim(&mut self) -> Result<(), String> {
        if !self.has_claimed {
            (self.given.claim)()?;
            self.has_claimed = true;
        }
        Ok(())
    }
}

impl Replay {
    pub fn is_resuming(&self) -> bool {
        self.progress.is_some()
    }

    /// For a step that touches the world, and is none of the finished ones.
    pub(super) fn go_on(
        &mut self,
        question: &Question,
        place: Place,
    ) -> Result<Option<Answer>, String> {
        let Some(mut progress) = self.progress.take() else { return Ok(None) };
        let answer = match place {
            Place::Same(index) => self.take_up(&mut progress, index),
            _ => self.begin_anew(&mut progress, question, place),
        };
        self.progress = Some(progress);
        answer
    }

    pub(super) fn is_unfinished(&self, place: Place) -> bool {
        !matches!(place, Place::Same(index) if self.original.run.steps[index].status != Status::Interrupted)
    }

    /// The approval, a step around it, or one that was in flight.
    fn take_up(&mut self, progress: &mut Progress, index: usize) -> Result<Option<Answer>, String> {
        let is_approval = index == progress.pause;
        if let Some(skipped) = progress.skipped(&self.is_used).filter(|_| is_approval) {
            return Err(self
                .departure(&format!("asks for the approval without {}", self.describe(skipped))));
        }
        if is_approval || !progress.is_behind(&self.is_used) {
            progress.claim()?;
        }
        self.is_used[index] = true;
        let decision = progress.given.decision.take_if(|_| is_approval);
        Ok(decision.map(|(_, decision)| Action::plain(decision).from(Source::Live)))
    }

    fn begin_anew(
        &mut self,
        progress: &mut Progress,
        question: &Question,
        place: Place,
    ) -> Result<Option<Answer>, String> {
        let may_be_changed = |index: usize| {
            question.kind == Kind::Tool && index < progress.pause && progress.is_answer(index)
        };
        let would_lose_answers =
            question.name.starts_with(APPROVAL) && progress.unused(&self.is_used).next().is_some();
        let is_early = progress.is_behind(&self.is_used)
            || place.index().is_some_and(may_be_changed)
            || would_lose_answers;
        if !is_early {
            progress.waiting = None;
            return progress.claim().map(|()| None);
        }
        progress.waiting.take_if(|(_, served)| *served != self.served);
        let (since, _) = progress.waiting.get_or_insert((Instant::now(), self.served));
        if progress.given.first_overlap.is_none() || since.elapsed() > PATIENCE {
            return Err(self.miss(question, place));
        }
        self.model_calls -= usize::from(question.kind == Kind::Llm);
        Ok(Some(Action::Wait { seconds: REST_SECONDS, again: None }.from(Source::Live)))
    }

    /// For the program's end. The error says what it never came to.
    pub fn conclude(&mut self) -> Result<(), String> {
        let Some(progress) = &mut self.progress else { return Ok(()) };
        let approval = progress.given.decision.as_ref().map(|(index, _)| *index);
        let left = progress.unused(&self.is_used).next().or(approval);
        match left.filter(|_| !progress.has_claimed) {
            Some(index) => Err(self.departure(&format!("ended without {}", self.describe(index)))),
            None => progress.claim(),
        }
    }

    fn departure(&self, what: &str) -> String {
        let (label, advice) = (&self.original.label, &self.original.advice);
        format!("replay miss: the program {what} of {label}\n  {advice}")
    }
}
