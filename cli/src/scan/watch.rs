//! Counts an agent's calls at the gate, to tell one that loops from one that hangs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use wakeline_core::gate::{Guard, Question};
use wakeline_core::model::ToolCall;
use wakeline_core::record::{Scope, Trial};
use wakeline_core::results::Problem;

use super::agent::End;
use crate::signals::Stop;

/// An agent that is about to be killed gets this long to store its steps.
const LAST_BATCH: Duration = Duration::from_millis(300);
/// With this many calls in the later half of its time, an agent is not stuck but going round.
const MIN_LATE_CALLS: usize = 2;

pub struct Limits {
    pub calls: usize,
    pub time: Duration,
}

pub struct Watch<'a> {
    calls: Arc<Calls>,
    stop: &'a Stop,
}

struct Calls {
    limits: Limits,
    began: Instant,
    all: AtomicUsize,
    late: AtomicUsize,
    /// The milliseconds after which they became too many, or 0.
    too_many_at: AtomicU64,
}

impl<'a> Watch<'a> {
    pub fn over(trial: &Trial, limits: Limits, stop: &'a Stop) -> Self {
        let (all, late, too_many_at) = Default::default();
        let calls = Arc::new(Calls { limits, began: Instant::now(), all, late, too_many_at });
        if let Some(rules) = Scope::rules_of(Some(trial.scope())) {
            rules.set_guard(Box::new(Counter(calls.clone())));
        }
        Self { calls, stop }
    }

    /// Why the agent must be ended now, if it must.
    pub fn alarm(&self) -> Option<End> {
        let Calls { limits, began, late, too_many_at, .. } = &*self.calls;
        let (elapsed, since) = (began.elapsed(), Duration::from_millis(too_many_at.load(Relaxed)));
        match () {
            _ if !since.is_zero() => (elapsed >= since + LAST_BATCH).then_some(End::Looped),
            _ if self.stop.is_asked() => Some(End::Hung),
            _ if elapsed < limits.time => None,
            _ if late.load(Relaxed) >= MIN_LATE_CALLS => Some(End::Looped),
            _ => Some(End::Hung),
        }
    }
}

struct Counter(Arc<Calls>);

impl Guard for Counter {
    fn reads_store(&self) -> bool {
        false
    }

    fn reads_replies(&self) -> bool {
        false
    }

    fn admit(&mut self, question: &Question) -> Option<Problem> {
        let Calls { limits, began, all, late, too_many_at } = &*self.0;
        question.kind.touches_world().then_some(())?;
        late.fetch_add((began.elapsed() > limits.time / 2).into(), Relaxed);
        if all.fetch_add(1, Relaxed) == limits.calls {
            too_many_at.store(began.elapsed().as_millis() as u64 + 1, Relaxed);
            // It waits here for its end, and does not fill the store meanwhile.
            std::thread::sleep(LAST_BATCH + LAST_BATCH / 5);
        }
        None
    }

    fn admit_calls(&mut self, _: &[ToolCall]) -> Option<Problem> {
        None
    }
}
