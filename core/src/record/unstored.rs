//! Keeps a trial's run in memory while recording is disabled, so that a test can still look at it.

use std::sync::{Arc, Mutex, Weak};

use super::recorder::lock;
use crate::model::{Chunk, Fact, ProcessId, Run, RunId, StepId, Timestamp};
use crate::store::Assembler;

type Facts = Mutex<Vec<(StepId, Fact)>>;

/// A run stays listed after its trial is gone, so that its late steps are not stored either.
static RUNS: Mutex<Vec<(RunId, Weak<Facts>)>> = Mutex::new(Vec::new());

pub struct Unstored(RunId, Arc<Facts>);

impl Unstored {
    pub fn keep(run: RunId) -> Self {
        let facts = Arc::default();
        lock(&RUNS).push((run, Arc::downgrade(&facts)));
        Self(run, facts)
    }

    pub fn find(run: RunId) -> Option<Self> {
        Some(Self(run, Self::entry(run)?.upgrade()?))
    }

    pub fn holds(run: RunId) -> bool {
        Self::entry(run).is_some()
    }

    /// Gives back a chunk that is to be stored.
    pub fn divert(chunk: Chunk) -> Option<Chunk> {
        let Some(facts) = Self::entry(chunk.run) else { return Some(chunk) };
        lock(&*facts.upgrade()?).extend(chunk.facts);
        None
    }

    pub fn run(&self) -> Run {
        let mut assembler = Assembler::new(self.0, Timestamp::now());
        lock(&self.1)
            .iter()
            .for_each(|(step, fact)| assembler.add(ProcessId(0), *step, fact.clone()));
        assembler.finish(|_| true)
    }

    fn entry(run: RunId) -> Option<Weak<Facts>> {
        lock(&RUNS).iter().rfind(|(known, _)| *known == run).map(|(_, facts)| facts.clone())
    }
}
