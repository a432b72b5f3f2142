//! Follows the open steps of this process, and turns messages into redacted facts.

use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use serde_json::json;

use super::batch::Batch;
use super::body::Body;
use super::exchange::{self, Exchange};
use super::grouping::{Grouping, Stray};
use super::inference::{Inference, Inferred, Place};
use super::ledger::Ledger;
use super::message::{Begin, Ending, Message, News, Outcome, Role, Site, Subject};
use super::recent::Recent;
use super::sessions::{Past, Sessions};
use super::withholding;
use crate::json;
use crate::model::{
    Api, Chunk, Cost, Fact, Kind, Label, Payload, Process, RunId, Slot, Source, Status, StepId,
    Timestamp, Usage,
};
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

    fn begin(&mut self, run: RunId, step: StepId, clock: Instant, begin: Begin, tools: Tools) {
        let Begin { mut role, what, source, keep, started, input, notes } = begin;
        let (key, step) = ((run, step), stored_as(step));
        if let Role::Child(parent) = &mut role {
            *parent = self.merged.get(&(run, *parent)).copied().unwrap_or(*parent);
            if self.is_same_call(run, *parent, &what) {
                self.merged.insert((run, step), *parent);
                return;
            }
            if self.is_past_limit(run, started, tools.settings.max_steps) {
                return;
            }
        }
        let (mut input, mut known) = (input.into_payload(), Vec::new());
        let site = what.site().cloned();
        let mut ledger =
            Ledger::new(&mut self.facts, step, tools.redactor, site.as_deref(), &mut known);
        let mut group = None;
        let (kind, name, api, exchange) = match what {
            Subject::Exchange(mut request) => {
                group = request.group.take();
                let exchange = Box::new(Exchange::begin(*request, &mut input, &mut ledger));
                (exchange.kind, exchange.name(), exchange.api, Some(exchange))
            }
            Subject::Site(site) => {
                json::mend_surrogates(&mut input.bytes);
                ledger.learn(&mut input);
                (
                    site.kind,
                    tools.redactor.text(&site.name),
                    (site.kind == Kind::Llm).then_some(Api::Manual),
                    None,
                )
            }
        };
        if let Some(notes) = notes.filter(|_| role == Role::Stray || exchange.is_none()) {
            ledger.step = if exchange.is_some() { StepId::ROOT } else { step };
            ledger.value(Slot::Notes, *notes);
        }

        // The judge's and a simulated user's calls are no part of the agent's conversation.
        let own_api = api.filter(|_| !kind.is_aside());
        let stray = Stray {
            run,
            kind,
            at: started,
            request: own_api.filter(|api| api.converses()).map(|_| &input.bytes[..]),
            predecessor: None,
            group,
        };
        let (home, run_started) = self.find_run(role, api, stray, tools);
        let place = (role != Role::Stray).then_some(home);
        self.decisions.extend(keep.filter(|_| home == run).map(|keep| (run, keep)));
        let start = |kind, name, api| Fact::Start {
            parent: role.parent(),
            kind,
            source,
            name,
            api,
            at: started,
        };
        let facts = &mut self.batch.chunk(home).facts;
        match role {
            Role::Stray if home != run => {
                facts.push((StepId::ROOT, Fact::End { status: Status::Running, micros: 0 }))
            }
            Role::Stray | Role::Run { .. } => {
                let mut process = self.process.clone();
                tools.redactor.payload(&mut process, Default::default());
                facts.push((StepId::ROOT, start(Kind::Agent, name.clone(), None)));
                facts.push((StepId::ROOT, Fact::Value(Slot::Process, process)));
            }
            Role::Adoption => facts.push((
                StepId::ROOT,
                Fact::Value(Slot::Notes, Payload::of(&json!({ "name": name }))),
            )),
            Role::Child(_) => {}
        }
        match (own_api, &site) {
            (Some(api), _) if api.converses() => {
                for inferred in self.inference.infer(api, &input.bytes, place, started) {
                    let since = inferred.since.filter(|_| home != run || role != Role::Stray);
                    facts.extend(inferred_step(
                        inferred,
                        role.parent(),
                        since.unwrap_or(started),
                        started,
                        tools,
                    ));
                }
            }
            (_, Some(site)) if kind == Kind::Tool => {
                self.inference.note_tool(site, &input.bytes, place, started)
            }
            _ => {}
        }
        if step != StepId::ROOT {
            facts.push((step, start(kind, name, api)));
        }
        let call = own_api.map(|api| (api, input.bytes.clone()));
        if input != Payload::default() {
            facts.push((step, Fact::Value(Slot::Input, input)));
        }
        self.file(home);
        if let Role::Run { follows: Some(earlier) } = role {
            self.batch.chunk(run).labels.push((Label::Follows, earlier.to_string()));
            self.sessions.join(run, earlier, tools.past, &mut self.batch);
        }
        let open = Open {
            started,
            clock,
            role,
            run_started,
            site,
            known,
            exchange,
            items: None,
            call,
            delegates: false,
            has_output: false,
        };
        self.open.insert(key, open);
    }

    /// Counts a step. The first that is too many leaves a marker in its place.
    fn is_past_limit(&mut self, run: RunId, at: Timestamp, limit: u64) -> bool {
        let length = self.lengths.remove(&run).unwrap_or(0) + 1;
        self.lengths.insert(run, length);
        if length == limit + 1 {
            let (name, marker) = ("[cut: too many steps]".into(), StepId::random());
            let start = Fact::Start {
                parent: StepId::ROOT,
                kind: Kind::Event,
                source: Source::Live,
                name,
                api: None,
                at,
            };
            let end = Fact::End { status: Status::Ok, micros: 0 };
            self.batch
                .chunk(self.grouping.home(run))
                .facts
                .extend([(marker, start), (marker, end)]);
            self.mark_incomplete(run);
        }
        self.refused += u64::from(length > limit);
        length > limit
    }

    /// The run that a step is stored in and when that began. A model call may give it its session.
    fn find_run(
        &mut self,
        role: Role,
        api: Option<Api>,
        mut stray: Stray,
        tools: Tools,
    ) -> (RunId, Timestamp) {
        let mut found = (self.grouping.home(stray.run), stray.at);
        if let (Some(api), Some(request)) = (api, stray.request)
            && self.sessions.is_undecided(found.0)
        {
            stray.predecessor = self.sessions.predecessor(api, request, tools.past);
        }
        if role == Role::Stray {
            found = self.grouping.place(&stray, tools.settings.split);
        }
        if let Some(earlier) = stray.predecessor {
            self.sessions.join(found.0, earlier, tools.past, &mut self.batch);
        }
        if stray.request.is_some() {
            self.sessions.begin_call(found.0);
        }
        found
    }

    /// Whether a tool step is only its parent again, seen by both an adapter and something else.
    fn is_same_call(&self, run: RunId, parent: StepId, what: &Subject) -> bool {
        let Some(site) =
            what.site().filter(|site| site.kind == Kind::Tool && parent != StepId::ROOT)
        else {
            return false;
        };
        let outer = self.open.get(&(run, parent)).and_then(|open| open.site.as_ref());
        outer.is_some_and(|outer| {
            outer.kind == Kind::Tool && (outer.is_hook || site.is_hook) && outer.name == site.name
        })
    }

    fn end(&mut self, run: RunId, step: StepId, clock: Instant, ending: Ending, tools: Tools) {
        let Some(mut open) = self.open.remove(&(run, step)) else {
            self.merged.remove(&(run, step));
            return;
        };
        let step = stored_as(step);
        // A program's failure stays its run's, though the test around it goes on.
        if open.role == Role::Adoption && ending.status != Status::Ok {
            self.open.remove(&(run, StepId::HOST));
        }
        let (mut ending, elapsed) = (Outcome::from(ending), clock - open.clock);
        ending.error = withholding::error(open.site.as_deref(), ending.error);
        let (home, ended) = (self.grouping.home(run), open.started.plus(elapsed));
        let mut ledger = Ledger::new(
            &mut self.facts,
            step,
            tools.redactor,
            open.site.as_deref(),
            &mut open.known,
        );
        let catalog = &tools.settings.catalog;
        let answer = match open.exchange {
            Some(exchange) => exchange.end(&mut ending, open.started, catalog, &mut ledger),
            None => {
                let first_item = open.items.as_ref().and_then(|items| items.first_arrival());
                match open.items {
                    Some(items) => ending.output = items.into_list(&ledger),
                    None => {
                        json::mend_surrogates(&mut ending.output.bytes);
                        tools.redactor.payload(&mut ending.output, ledger.extra());
                    }
                }
                open.call.as_ref().map(|(_, request)| {
                    exchange::manual_call(request, &ending, first_item, open.started, catalog)
                })
            }
        };
        let reply = answer.map(|(mut call, reply)| {
            if open.delegates {
                (call.usage, call.cost) = (Usage::default(), Cost::NotBilled);
            }
            ledger.fact(Fact::Call(call));
            reply
        });
        if let Some(reply) = reply.as_ref().filter(|_| self.structure.is_some()) {
            withholding::said(reply).into_iter().for_each(|said| ending.output.bytes = said);
        }
        let keeps_output = open.site.as_ref().is_none_or(|site| site.capture_output);
        if open.role == Role::Adoption
            && let Some(host) = self.open.get_mut(&(run, StepId::HOST))
        {
            host.has_output = !ending.output.bytes.is_empty();
        }
        if !open.has_output {
            let output = if keeps_output { ending.output } else { Payload::withheld() };
            ledger.fact(Fact::Value(Slot::Output, output));
        }
        let status = ending.status;
        let end = |elapsed: Duration| Fact::End { status, micros: elapsed.as_micros() as u64 };
        if open.role == Role::Stray {
            ledger.step = StepId::ROOT;
            // A retry that succeeds takes back the error of the attempt before it.
            let is_cleared = ending.error.bytes.is_empty() && home != run;
            ledger.value(
                Slot::Error,
                if is_cleared { Payload::new("null") } else { ending.error.clone() },
            );
            ledger.fact(end(Duration::from_micros(ended.0.abs_diff(open.run_started.0))));
            ledger.step = step;
            // Inputs that were withheld all look alike, and tell no retry.
            let is_known = open.site.as_ref().is_none_or(|site| site.capture_input);
            let failed = open.call.as_ref().filter(|_| is_known && status == Status::Error);
            self.grouping.note_end(home, ended, failed.map(|(_, request)| &request[..]));
        }
        ledger.value(Slot::Error, ending.error);
        // An adopted run goes on until its command ends.
        if open.role != Role::Adoption || status != Status::Ok {
            ledger.fact(end(elapsed));
        }
        self.file(home);

        if let Some(((api, request), reply)) = open.call.zip(reply) {
            self.note_delegation(run, open.role);
            if !open.delegates && keeps_output {
                let place: Place = (open.role != Role::Stray).then_some(home);
                self.inference.note_calls(&reply.tool_calls, place, (open.started, ended));
                self.sessions.end_call(home, api, request, reply, &mut self.batch);
            }
        }
        if !matches!(open.role, Role::Child(_)) {
            self.sessions.end_run(home, &mut self.batch);
        }
    }

    fn note_delegation(&mut self, run: RunId, mut role: Role) {
        while let Role::Child(parent) = role
            && let Some(ancestor) = self.open.get_mut(&(run, parent))
        {
            (ancestor.delegates, role) = (true, ancestor.role);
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

/// Its values come from a request and a reply that are redacted already. It lasts from the model's
/// asking until its result is sent, which is all that is known of its time.
fn inferred_step(
    inferred: Inferred,
    parent: StepId,
    since: Timestamp,
    until: Timestamp,
    tools: Tools,
) -> [(StepId, Fact); 4] {
    let Inferred { call, result, .. } = inferred;
    let (id, name) = (StepId::random(), tools.redactor.text(&call.name));
    [
        Fact::Start {
            parent,
            kind: Kind::Tool,
            source: Source::Inferred,
            name,
            api: None,
            at: since,
        },
        Fact::Value(Slot::Input, Payload::of(&call.arguments)),
        Fact::Value(Slot::Output, Payload::of(&result)),
        Fact::End { status: Status::Ok, micros: until.0.saturating_sub(since.0).max(0) as u64 },
    ]
    .map(|fact| (id, fact))
}
