//! What lies between the tracker and the store: sampling, the exporters, and the wait for a commit.

use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::recorder::{Recorder, lock};
use super::sampling::Sampler;
use super::unstored::Unstored;
use crate::export::Records;
use crate::model::{Chunk, Fact, RunId, Status, StepId};
use crate::settings::{Log, Settings};

const MAX_MARKED: usize = 10_000;

pub struct Outlet {
    recorder: &'static Recorder,
    pub sampler: Sampler,
    records: Records,
    /// Redacted, and not yet stored.
    pub pending: Vec<Chunk>,
    /// What `pending` came from: bytes of the queue that are not yet released, and steps.
    pub queue_bytes: usize,
    pub steps: u64,
    /// The bytes that were released before they were stored, so that the exporters could go on.
    backlog: usize,
    /// Where in `pending` each run that was shed is marked.
    marked: HashMap<RunId, usize>,
}

impl Outlet {
    pub fn new(recorder: &'static Recorder) -> Self {
        let mut sampler = Sampler::default();
        // Whoever runs `wakeline run` wants that run.
        let command = recorder.enclosing.iter().filter(|enclosing| enclosing.claim.is_some());
        command.for_each(|command| sampler.decide(command.scope.run(), true));
        Self {
            recorder,
            sampler,
            records: Records::default(),
            pending: Vec::new(),
            queue_bytes: 0,
            steps: 0,
            backlog: 0,
            marked: HashMap::default(),
        }
    }

    pub fn has_exporters(&self) -> bool {
        !lock(&self.recorder.exporters).all().is_empty()
    }

    pub fn pass(&mut self, chunks: impl Iterator<Item = Chunk>, settings: &Settings) {
        let mut kept = Vec::new();
        for chunk in chunks.filter_map(Unstored::divert) {
            self.sampler.admit(chunk, &settings.sampling, &mut kept);
        }
        self.recorder.counts.unsampled.store(self.sampler.unsampled, Relaxed);
        if settings.log == Log::Runs {
            kept.iter().for_each(log);
        }
        let exporters = lock(&self.recorder.exporters).all();
        if !exporters.is_empty() {
            let mut records = Vec::new();
            kept.iter().for_each(|chunk| self.records.read(chunk, &mut records));
            exporters.iter().for_each(|outbox| outbox.add(&records));
            // A store that refuses writes may hold back only so much, and never the exporters.
            let bytes = std::mem::take(&mut self.queue_bytes);
            self.recorder.queue.release(bytes);
            if self.backlog > settings.queue_bytes / 2 && self.recorder.failing.load(Relaxed) {
                return self.shed(kept);
            }
            self.backlog += bytes;
        }
        if settings.stores {
            self.pending.append(&mut kept);
        }
    }

    /// Keeps of each chunk only that its run lost something, and how it ended. A run that loses its
    /// start is lost whole.
    fn shed(&mut self, chunks: Vec<Chunk>) {
        for Chunk { run, facts, .. } in chunks.into_iter().inspect(|chunk| {
            self.recorder.counts.dropped.fetch_add(chunk.steps(), Relaxed);
        }) {
            let own: Vec<_> = facts.into_iter().filter(|(step, _)| *step == StepId::ROOT).collect();
            if self.marked.len() >= MAX_MARKED
                || own.iter().any(|(_, fact)| matches!(fact, Fact::Start { .. }))
            {
                continue;
            }
            let at = *self.marked.entry(run).or_insert_with(|| {
                self.pending.push(Chunk {
                    run,
                    facts: vec![(StepId::ROOT, Fact::Lost)],
                    labels: Vec::new(),
                });
                self.pending.len() - 1
            });
            self.pending[at]
                .facts
                .extend(own.into_iter().rfind(|(_, fact)| matches!(fact, Fact::End { .. })));
        }
    }

    /// Lets go of what is pending, and returns its runs if they were not stored.
    pub fn settle(&mut self, is_stored: bool) -> Vec<RunId> {
        let counts = &self.recorder.counts;
        let steps = self.pending.iter().map(Chunk::steps).sum();
        (if is_stored { &counts.stored } else { &counts.dropped }).fetch_add(steps, Relaxed);
        counts.settled.fetch_add(std::mem::take(&mut self.steps), Relaxed);
        let lost = std::mem::take(&mut self.pending).into_iter().filter(|_| !is_stored);
        let lost = lost.map(|chunk| chunk.run).collect();
        self.backlog = 0;
        self.marked.clear();
        self.recorder.queue.release(std::mem::take(&mut self.queue_bytes));
        lost
    }
}

fn log(chunk: &Chunk) {
    for (step, fact) in &chunk.facts {
        if let (StepId::ROOT, Fact::End { status, micros }) = (*step, fact)
            && *status != Status::Running
        {
            super::warning::say(format_args!(
                "run {} {} after {} ms",
                chunk.run,
                status.word(),
                micros / 1000
            ));
        }
    }
}
