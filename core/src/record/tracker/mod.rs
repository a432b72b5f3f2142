//! Follows the open steps of this process, and turns messages into redacted facts.

mod beginning;
mod ending;

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::batch::Batch;
use super::body::Body;
use super::exchange::Exchange;
use super::grouping::Grouping;
use super::inference::Inference;
use super::ledger::Ledger;
use super::message::{Ending, Message, News, Role, Site};
use super::recent::Recent;
use super::sessions::{Past, Sessions};
use super::withholding;
use crate::model::{Api, Chunk, Fact, Payload, Process, RunId, Slot, Status, StepId, Timestamp};
use crate::pipeline::redact::{Known, Redactor, Structure};
use crate::settings::Settings;

/// What the writer lends the tracker for one batch.
#[derive(Clone, Copy)]
pub struct Tools<'a> {
    pub redactor: &'a Redactor,
    pub settings: &'a Settings,
    pub past: Past<'a>,
}

#[derive(Default)]
pub struct Tracker {
    open: HashMap<(RunId, StepId), Open>,
    /// Steps that were merged into their parent, and that parent.
    merged: HashMap<(RunId, StepId), StepId>,
    batch: Batch,
    /// The facts of the step at hand, until it is known which run they belong to.
    facts: Vec<(StepId, Fact)>,
    sessions: Sessions,
    grouping: Grouping,
    inference: Inference,
    process: Payload,
    /// How many steps each run has had.
    lengths: Recent<RunId, u64>,
    /// For the writer to take: runs that are kept or not whatever the rate, and steps past the limit.
    pub decisions: Vec<(RunId, bool)>,
    pub refused: u64,
    /// Set while the settings keep no content. Every chunk passes it on its way out.
    structure: Option<Structure>,
}

struct Open {
    started: Timestamp,
    clock: Instant,
    role: Role,
    /// When its run began, for a step whose end is its run's.
    run_started: Timestamp,
    site: Option<Arc<Site>>,
    /// The secrets that were masked in its input.
    known: Vec<Known>,
    exchange: Option<Box<Exchange>>,
    /// What a generator has yielded.
    items: Option<Box<Body>>,
    /// For a model call, its API and its request.
    call: Option<(Api, Vec<u8>)>,
    /// Model calls inside this one report the same tokens.
    delegates: bool,
    /// For a trial's run, that its program has given it an output.
    has_output: bool,
}

impl Tracker {
    pub fn new(process: &Process) -> Self {
        Self { process: Payload::of(process), ..Self::default() }
    }

    pub fn read(&mut self, message: Message, tools: Tools) {
        let Message { run, step, clock, news } = message;
        self.structure = tools.redactor.structure();
        match news {
            News::Begin(begin) => self.begin(run, step, clock, begin, tools),
            News::End(ending) => self.end(run, step, clock, ending, tools),
            News::Keep { end, .. } => {
                let end = end.map(|(status, micros)| (StepId::ROOT, Fact::End { status, micros }));
                self.batch.chunk(run).facts.extend(end);
            }
            News::Notes { notes, error } => {
                let step = self.merged.get(&(run, step)).copied().unwrap_or(step);
                let mut none = Vec::new();
                let open = self.open.get_mut(&(run, step));
                let (site, known) =
                    open.map_or((None, &mut none), |open| (open.site.as_deref(), &mut open.known));
                let mut ledger = Ledger::new(&mut self.facts, step, tools.redactor, site, known);
                ledger.value(Slot::Notes, withholding::notes(site, notes));
                ledger.value(Slot::Error, withholding::error(site, error));
                self.file(self.grouping.home(run));
            }
            news => match (news, self.open.get_mut(&(run, step))) {
                (News::Item(item), Some(open)) => {
                    open.items.get_or_insert_default().add_item(item, clock - open.clock)
                }
                (news, Some(Open { exchange: Some(exchange), clock: began, .. })) => {
                    exchange.add(news, clock - *began)
                }
                _ => {}
            },
        }
    }

    /// Moves the facts at hand into the chunk of `run`.
    fn file(&mut self, run: RunId) {
        for (step, fact) in &self.facts {
            if let (StepId::ROOT, Fact::Value(Slot::Notes, notes)) = (*step, fact) {
                self.sessions.note(run, notes);
            }
        }
        self.batch.chunk(run).facts.append(&mut self.facts);
    }

    pub fn mark_incomplete(&mut self, run: RunId) {
        self.batch.chunk(self.grouping.home(run)).facts.push((StepId::ROOT, Fact::Lost));
    }

    /// Whether this step's end is its run's.
    pub fn ends_run(&self, run: RunId, step: StepId) -> bool {
        let is_whole = |open: &Open| matches!(open.role, Role::Run { .. } | Role::Stray);
        step == StepId::HOST || self.open.get(&(run, step)).is_some_and(is_whole)
    }

    pub fn has_unfinished(&self) -> bool {
        !self.open.is_empty() || self.sessions.is_waiting()
    }

    /// For the process's exit. Each response and generator that was begun and left ends as
    /// cancelled, with what it gave.
    pub fn finish(&mut self, tools: Tools) {
        self.structure = tools.redactor.structure();
        let last_sign = |open: &Open| {
            let body = open
                .exchange
                .as_ref()
                .map_or(open.items.as_deref(), |exchange| exchange.response_body());
            Some(open.clock + body?.last_arrival())
        };
        let left: Vec<_> =
            self.open.iter().filter_map(|(&key, open)| Some((key, last_sign(open)?))).collect();
        for ((run, step), clock) in left {
            self.end(run, step, clock, Ending::new(Status::Cancelled), tools);
        }
        self.sessions.end_all(&mut self.batch);
    }

    pub fn take_chunks(&mut self) -> impl Iterator<Item = Chunk> + use<> {
        self.facts.clear();
        let structure = self.structure;
        self.batch.take().map(move |mut chunk| {
            structure.iter().for_each(|structure| structure.strip(&mut chunk));
            chunk
        })
    }
}

fn stored_as(step: StepId) -> StepId {
    if step == StepId::HOST { StepId::ROOT } else { step }
}
