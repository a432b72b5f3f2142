//! A step's beginning: which run it belongs to, and the tools that its request shows were run.

use std::time::Instant;

use serde_json::json;

use crate::json;
use crate::model::{
    Api, Fact, Kind, Label, Payload, RunId, Slot, Source, Status, StepId, Timestamp,
};
use crate::record::exchange::Exchange;
use crate::record::grouping::Stray;
use crate::record::inference::Inferred;
use crate::record::ledger::Ledger;
use crate::record::message::{Begin, Role, Subject};

use super::{Open, Tools, Tracker, stored_as};

impl Tracker {
    pub(super) fn begin(
        &mut self,
        run: RunId,
        step: StepId,
        clock: Instant,
        begin: Begin,
        tools: Tools,
    ) {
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
