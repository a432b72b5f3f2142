//! The way into a store for steps that happened elsewhere. They are redacted, cut into chunks and
//! written like recorded ones, but at once and on the caller's thread, so none is dropped.

mod facts;

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::batch::Batch;
use super::inference::Inference;
use crate::fork::Fence;
use crate::model::{Chunk, Fact, Label, Payload, ProcessId, Run, RunId, RunSummary, Slot, Status};
use crate::model::{Step, StepId, random};
use crate::pipeline::redact::{Extra, Redactor};
use crate::settings::{Retention, Settings};

use crate::store::{self, Detail, Filter, Scan, Sink, Store};
use crate::wire::Catalog;
use crate::{Error, Result};
pub use facts::Form;
use facts::Writing;

const BATCH_BYTES: usize = 8 << 20;
const LOCK_PATIENCE: Duration = Duration::from_secs(30);

pub struct Intake {
    sink: Sink,
    store: Box<dyn Store>,
    redactor: Redactor,
    catalog: Catalog,
    inference: Inference,
    batch: Batch,
    bytes: usize,
}

impl Intake {
    /// Creates the store if there is none.
    pub fn open(settings: &Settings) -> Result<Self> {
        let location = &settings.location;
        let process = ProcessId(i64::from_le_bytes(random()) & i64::MAX);
        let mut sink = Sink::open(location, process);
        let key = patiently(|| sink.connect())?;
        Ok(Self {
            sink,
            store: store::awaiting(location)?,
            redactor: Redactor::new(key).with(&settings.privacy),
            catalog: settings.catalog.clone(),
            inference: Inference::default(),
            batch: Batch::default(),
            bytes: 0,
        })
    }

    /// Those of these runs that are committed, without their steps' inputs and outputs.
    pub fn stored(&mut self, ids: &[RunId]) -> Result<HashMap<RunId, Run>> {
        let (mut runs, filter) = (HashMap::default(), Filter::default());
        let scan = Scan { filter: &filter, among: Some(ids), detail: Detail::Outline };
        if ids.is_empty() {
            return Ok(runs);
        }
        self.store.scan(&scan, &mut |run| {
            runs.insert(run.summary.id, run);
            ControlFlow::Continue(())
        })?;
        Ok(runs)
    }

    /// Adds a step under its `ids`, or the run itself. Returns how many steps that made, since an
    /// exchange can tell of tools that ran before it.
    pub fn add(&mut self, run: RunId, step: Step, form: Form) -> Result<u64> {
        let chunk = self.batch.chunk(run);
        let first = chunk.facts.len();
        let (redactor, catalog, inference) = (&self.redactor, &self.catalog, &mut self.inference);
        Writing { run, redactor, catalog, inference, facts: &mut chunk.facts }.step(step, form);
        let mut steps = 0;
        for (step, fact) in &chunk.facts[first..] {
            self.bytes +=
                size_of::<Fact>() + if let Fact::Value(_, it) = fact { it.size() } else { 0 };
            steps += u64::from(*step != StepId::ROOT && matches!(fact, Fact::Start { .. }));
        }
        if self.bytes >= BATCH_BYTES {
            self.commit()?;
        }
        Ok(steps)
    }

    /// Adds what another store knew of a run beyond its steps.
    pub fn describe(&mut self, summary: &RunSummary, follows: Option<String>) {
        let chunk = self.batch.chunk(summary.id);
        chunk.labels.extend(follows.map(|earlier| (Label::Follows, earlier)));
        chunk.facts.extend((!summary.complete).then_some((StepId::ROOT, Fact::Lost)));
        if let Some(process) = &summary.process {
            let mut process = Payload::of(process);
            self.redactor.payload(&mut process, Extra::default());
            chunk.facts.push((StepId::ROOT, Fact::Value(Slot::Process, process)));
        }
    }

    pub fn end(&mut self, run: RunId, status: Status, micros: u64) {
        self.batch.chunk(run).facts.push((StepId::ROOT, Fact::End { status, micros }));
    }

    pub fn commit(&mut self) -> Result<()> {
        let mut chunks: Vec<Chunk> = self.batch.take().collect();
        self.bytes = 0;
        if let Some(structure) = self.redactor.structure() {
            chunks.iter_mut().for_each(|chunk| structure.strip(chunk));
        }
        if chunks.is_empty() {
            return Ok(());
        }
        patiently(|| self.sink.connect().and_then(|_| self.sink.write(&chunks)))
    }

    /// For a server, between requests: prunes as a writer does, and lets go of the connection.
    pub fn rest(&mut self, retention: Retention) {
        let _fence = Fence::enter();
        self.sink.retain(retention);
        if self.sink.is_untidy() {
            self.sink.compact();
        }
        self.sink.disconnect();
    }
}

impl Drop for Intake {
    fn drop(&mut self) {
        let _fence = Fence::enter();
        self.sink.close();
    }
}

fn patiently<T>(mut work: impl FnMut() -> Result<T>) -> Result<T> {
    let began = Instant::now();
    loop {
        let fence = Fence::enter();
        match work() {
            Err(Error::Busy { .. }) if began.elapsed() < LOCK_PATIENCE => drop(fence),
            outcome => return outcome,
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}
