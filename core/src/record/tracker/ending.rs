//! A step's end: its output and usage, and what it means for its run and its session.

use std::time::{Duration, Instant};

use crate::json;
use crate::model::{Cost, Fact, Payload, RunId, Slot, Status, StepId, Usage};
use crate::record::exchange::{self};
use crate::record::inference::Place;
use crate::record::ledger::Ledger;
use crate::record::message::{Ending, Outcome, Role};
use crate::record::withholding;

use super::{Tools, Tracker, stored_as};

impl Tracker {
    pub(super) fn end(
        &mut self,
        run: RunId,
        step: StepId,
        clock: Instant,
        ending: Ending,
        tools: Tools,
    ) {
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
                self.inference.note_calls(&reply.calls(), place, (open.started, ended));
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
}
