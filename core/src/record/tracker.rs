//! Follows the open steps of this process, and turns messages into redacted facts.

use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::body::Body;
use super::exchange::{self, Exchange};
use super::ledger::Ledger;
use super::message::{Begin, Ending, Message, News, Outcome, Site, Subject};
use crate::json;
use crate::model::{
    Api, Chunk, Cost, Fact, Kind, Payload, Process, RunId, Slot, Status, StepId, Timestamp, Usage,
};
use crate::pipeline::redact::Redactor;

pub struct Tracker {
    open: HashMap<(RunId, StepId), Open>,
    batch: Batch,
    process: Payload,
}

struct Open {
    started: Timestamp,
    clock: Instant,
    parent: Option<StepId>,
    /// The step began outside any run, and its end is its run's.
    owns_run: bool,
    site: Option<Arc<Site>>,
    /// The secrets that were masked in its input.
    known: Vec<Vec<u8>>,
    exchange: Option<Box<Exchange>>,
    /// What a generator has yielded.
    items: Option<Box<Body>>,
    /// For a model call without HTTP, the model that it asked for.
    manual: Option<Option<String>>,
    /// Model calls inside this one report the same tokens.
    delegates: bool,
}

#[derive(Default)]
struct Batch {
    chunks: Vec<Chunk>,
    positions: HashMap<RunId, usize>,
}

impl Batch {
    fn facts(&mut self, run: RunId) -> &mut Vec<(StepId, Fact)> {
        let position = *self.positions.entry(run).or_insert_with(|| {
            self.chunks.push(Chunk { run, facts: Vec::new() });
            self.chunks.len() - 1
        });
        &mut self.chunks[position].facts
    }
}

impl Tracker {
    pub fn new(process: &Process) -> Self {
        Self { open: HashMap::default(), batch: Batch::default(), process: Payload::of(process) }
    }

    pub fn read(&mut self, message: Message, redactor: &Redactor) {
        let Message { run, step, clock, news } = message;
        let open = match news {
            News::Begin(begin) => return self.begin(run, step, clock, begin, redactor),
            News::End(ending) => return self.end(run, step, clock, ending, redactor),
            _ => self.open.get_mut(&(run, step)),
        };
        match (news, open) {
            (News::Notes { notes, error }, open) => {
                let mut none = Vec::new();
                let (site, known) =
                    open.map_or((None, &mut none), |open| (open.site.as_deref(), &mut open.known));
                let mut ledger = Ledger {
                    facts: self.batch.facts(run),
                    step,
                    redactor,
                    names: names(site),
                    known,
                };
                ledger.value(Slot::Notes, notes);
                ledger.value(Slot::Error, error);
            }
            (News::Item(item), Some(open)) => {
                open.items.get_or_insert_default().add_item(item, clock - open.clock)
            }
            (news, Some(Open { exchange: Some(exchange), clock: began, .. })) => {
                exchange.add(news, clock - *began)
            }
            _ => {}
        }
    }

    fn begin(
        &mut self,
        run: RunId,
        step: StepId,
        clock: Instant,
        begin: Begin,
        redactor: &Redactor,
    ) {
        let Begin { parent, what, source, started, input, notes } = begin;
        let mut input = input.into_payload();
        let mut known = Vec::new();
        let (site, request) = match what {
            Subject::Site(site) => (Some(site), None),
            Subject::Exchange(request) => (None, Some(request)),
        };
        let facts = self.batch.facts(run);
        let first = facts.len();
        let mut ledger =
            Ledger { facts, step, redactor, names: names(site.as_deref()), known: &mut known };

        let exchange =
            request.map(|request| Box::new(Exchange::begin(*request, &mut input, &mut ledger)));
        let (kind, name, api) = match (&exchange, &site) {
            (Some(exchange), _) => (exchange.kind(), exchange.name(), exchange.api),
            (_, Some(site)) => {
                json::mend_surrogates(&mut input.bytes);
                ledger.learn(&mut input, None);
                (
                    site.kind,
                    redactor.text(&site.name),
                    (site.kind == Kind::Llm).then_some(Api::Manual),
                )
            }
            (None, None) => return,
        };
        let manual =
            (api == Some(Api::Manual)).then(|| Api::Manual.requested_model("", &input.bytes));
        ledger.fact(Fact::Value(Slot::Input, input));

        let owns_run = parent.is_none() && step != StepId::ROOT;
        let start = |kind, name, api| Fact::Start {
            parent: parent.unwrap_or(StepId::ROOT),
            kind,
            source,
            name,
            api,
            at: started,
        };
        if owns_run {
            ledger.facts.push((StepId::ROOT, start(Kind::Agent, name.clone(), None)));
        }
        ledger.facts.insert(first, (step, start(kind, name, api)));
        if let Some(notes) = notes.filter(|_| owns_run || exchange.is_none()) {
            ledger.step = if exchange.is_some() { StepId::ROOT } else { step };
            ledger.value(Slot::Notes, *notes);
        }
        if parent.is_none() {
            ledger.step = StepId::ROOT;
            ledger.value(Slot::Process, self.process.clone());
        }
        let open = Open {
            started,
            clock,
            parent,
            owns_run,
            site,
            known,
            exchange,
            items: None,
            manual,
            delegates: false,
        };
        self.open.insert((run, step), open);
    }

    fn end(
        &mut self,
        run: RunId,
        step: StepId,
        clock: Instant,
        ending: Ending,
        redactor: &Redactor,
    ) {
        let Some(mut open) = self.open.remove(&(run, step)) else { return };
        let mut ending = Outcome::from(ending);
        let names = names(open.site.as_deref());
        let mut ledger =
            Ledger { facts: self.batch.facts(run), step, redactor, names, known: &mut open.known };
        let call = match open.exchange {
            Some(exchange) => exchange.end(&mut ending, open.started, &mut ledger),
            None => {
                let first_item = open.items.as_ref().and_then(|items| items.first_arrival());
                match open.items {
                    Some(items) => ending.output = items.into_list(&ledger),
                    None => {
                        json::mend_surrogates(&mut ending.output.bytes);
                        redactor.payload(&mut ending.output, ledger.extra());
                    }
                }
                open.manual
                    .map(|model| exchange::manual_call(model, &ending, first_item, open.started))
            }
        };
        let is_call = call.is_some();
        if let Some(mut call) = call {
            if open.delegates {
                (call.usage, call.cost) = (Usage::default(), Cost::NotBilled);
            }
            ledger.fact(Fact::Call(call));
        }
        if open.site.as_ref().is_none_or(|site| site.capture_output) {
            ledger.fact(Fact::Value(Slot::Output, ending.output));
        }
        let end =
            Fact::End { status: ending.status, micros: (clock - open.clock).as_micros() as u64 };
        if open.owns_run {
            ledger.step = StepId::ROOT;
            ledger.value(Slot::Error, ending.error.clone());
            ledger.fact(end.clone());
            ledger.step = step;
        }
        ledger.value(Slot::Error, ending.error);
        ledger.fact(end);

        let mut above = open.parent.filter(|_| is_call);
        while let Some(ancestor) = above.and_then(|parent| self.open.get_mut(&(run, parent))) {
            ancestor.delegates = true;
            above = ancestor.parent;
        }
    }

    pub fn mark_incomplete(&mut self, run: RunId) {
        self.batch.facts(run).push((StepId::ROOT, Fact::Lost));
    }

    pub fn has_open_steps(&self) -> bool {
        !self.open.is_empty()
    }

    /// Ends as cancelled each response and generator that was begun and left, with what it gave.
    pub fn abandon_streams(&mut self, redactor: &Redactor) {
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
            self.end(run, step, clock, Ending::new(Status::Cancelled), redactor);
        }
    }

    pub fn take_chunks(&mut self) -> impl Iterator<Item = Chunk> + use<> {
        self.batch.positions.clear();
        std::mem::take(&mut self.batch.chunks).into_iter().filter(|chunk| !chunk.facts.is_empty())
    }
}

fn names(site: Option<&Site>) -> &[String] {
    site.map_or(&[], |site| &site.redact)
}
