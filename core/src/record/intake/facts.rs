//! Turns a step that happened elsewhere into redacted facts.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Map, Value, json};

use crate::json;
use crate::model::{
    Api, Cost, Fact, Kind, MarkKind, Notes, Payload, RunId, Slot, Source, Status, Step, StepId,
    StepIds,
};
use crate::pipeline::redact::{Extra, Known, Redactor};
use crate::record::exchange::Exchange;
use crate::record::inference::Inference;
use crate::record::ledger::Ledger;
use crate::record::message::{Headers, News, Outcome, RawRequest};
use crate::wire::{self, Catalog};

/// How far along a step is when it comes.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// As another tool told of it. A model call's cost is only what that tool said.
    Told,
    /// An HTTP exchange as it went over the wire.
    Exchange,
    /// From a recording, with masks of its own. In one that is unedited, whatever stands under a
    /// secret's name is a mask too, also where no mark says so.
    Recorded { is_unedited: bool },
}

pub struct Writing<'a> {
    pub run: RunId,
    pub redactor: &'a Redactor,
    pub catalog: &'a Catalog,
    pub inference: &'a mut Inference,
    pub facts: &'a mut Vec<(StepId, Fact)>,
}

impl Writing<'_> {
    pub fn step(&mut self, mut step: Step, form: Form) {
        if form == Form::Exchange && step.request.is_some() {
            return self.exchange(step);
        }
        let Step { ids: StepIds { own, parent }, kind, source, api, started: at, .. } = step;
        let is_unedited = form == Form::Recorded { is_unedited: true };
        let mut masking = Masking { redactor: self.redactor, is_unedited, known: Vec::new() };
        let name = masking.text(&step.name);
        let mut facts = vec![Fact::Start { parent, kind, source, name, api, at }];
        if let Some(head) = &step.request {
            facts.push(Fact::Value(Slot::Request, masking.head(Payload::of(head), &head.headers)));
        }
        if let Some(head) = &step.response {
            facts.push(Fact::Value(Slot::Response, masking.head(Payload::of(head), &head.headers)));
        }
        if let Some(mut call) = step.call.take() {
            if form == Form::Told {
                let at = UNIX_EPOCH + Duration::from_micros(at.0.unsigned_abs());
                let models = [call.model.as_deref(), Some(&step.name)];
                let cost = self.catalog.cost(&call.provider, models, &call.usage, at);
                call.cost = cost.map_or(call.cost, Cost::Usd);
            }
            call.model = call.model.map(|model| masking.text(&model));
            call.provider = masking.text(&call.provider);
            facts.push(Fact::Call(call));
        }
        let is_stream = !step.arrivals.is_empty();
        let values = [
            (Slot::Input, masking.input(bounded(step.input))),
            (Slot::Output, masking.output(bounded(step.output), api, is_stream)),
            (Slot::Notes, masking.other(notes(step.notes))),
            (Slot::Error, masking.other(step.error.map(|it| Payload::of(&it)).unwrap_or_default())),
        ];
        let given = values.into_iter().filter(|(_, value)| *value != Payload::default());
        facts.extend(given.map(|(slot, value)| Fact::Value(slot, value)));
        facts.extend(is_stream.then_some(Fact::Arrivals(step.arrivals)));
        facts.extend(step.micros.map(|micros| Fact::End { status: step.status, micros }));
        self.facts.extend(facts.into_iter().map(|fact| (own, fact)));
    }

    /// The same as the writer does with an exchange that it saw.
    fn exchange(&mut self, step: Step) {
        let Step { ids: StepIds { own, parent }, kind, source, api, started: at, .. } = step;
        let (head, mut input) = (step.request.unwrap_or_default(), bounded(step.input));
        let headers = lines(&head.headers);
        let request =
            RawRequest { kind, api, method: head.method, url: head.url, headers, group: None };
        let (mut facts, mut known) = (Vec::new(), Vec::new());
        let mut ledger = Ledger::new(&mut facts, own, self.redactor, None, &mut known);
        let mut exchange = Exchange::begin(request, &mut input, &mut ledger);
        let name = exchange.name();

        let talk = api.filter(|api| api.converses());
        let tools = talk.map(|api| self.inference.infer(api, &input.bytes, Some(self.run), at));
        for tool in tools.into_iter().flatten() {
            let since = tool.since.unwrap_or(at).min(at);
            let step = Step {
                ids: StepIds { own: StepId::random(), parent },
                status: Status::Ok,
                micros: Some(at.0.abs_diff(since.0)),
                input: Payload::of(&tool.call.arguments),
                output: Payload::of(&tool.result),
                ..Step::new(Kind::Tool, tool.call.name, Source::Inferred, since)
            };
            self.step(step, Form::Recorded { is_unedited: true });
        }

        let micros = step.micros.unwrap_or(0);
        let took = Duration::from_micros(micros);
        if let Some(head) = step.response {
            let headers = lines(&head.headers);
            exchange.add(News::Response { status: head.status, headers }, took);
            exchange.add(News::Received(step.output.bytes), took);
        }
        let error = step.error.map(|error| Payload::of(&error)).unwrap_or_default();
        let mut outcome = Outcome { status: step.status, output: Payload::default(), error };
        ledger.fact(Fact::Value(Slot::Input, input));
        if let Some((mut call, reply)) = exchange.end(&mut outcome, at, self.catalog, &mut ledger) {
            // No file says when each event came.
            call.first_token_micros = None;
            ledger.fact(Fact::Call(call));
            self.inference.note_calls(&reply.calls(), Some(self.run), (at, at.plus(took)));
        }
        ledger.fact(Fact::Value(Slot::Output, outcome.output));
        ledger.value(Slot::Error, outcome.error);
        ledger.fact(Fact::End { status: outcome.status, micros });
        self.facts.push((own, Fact::Start { parent, kind, source, name, api, at }));
        self.facts.append(&mut facts);
    }
}

/// Redacts the values of one step, and leaves the masks that they came with as they are.
struct Masking<'a> {
    redactor: &'a Redactor,
    is_unedited: bool,
    known: Vec<Known>,
}

impl Masking<'_> {
    fn head(&mut self, head: Payload, headers: &Map<String, Value>) -> Payload {
        let names = headers.keys().filter(|name| self.redactor.hides_header(name));
        let names: Vec<_> = names.cloned().collect();
        keeping(head, self.is_unedited, |head| self.redactor.learn(head, &names, &mut self.known))
    }

    fn input(&mut self, input: Payload) -> Payload {
        keeping(input, self.is_unedited, |input| self.redactor.learn(input, &[], &mut self.known))
    }

    fn output(&self, output: Payload, api: Option<Api>, is_stream: bool) -> Payload {
        let events = is_stream.then(|| wire::events(api, &output.bytes)).flatten();
        let Some(events) = events else { return self.other(output) };
        let documents =
            events.iter().filter_map(|it| Some(it.data.first()?.start..it.data.last()?.end));
        keeping(output, self.is_unedited, |it| self.redactor.stream(it, documents, self.extra()))
    }

    fn other(&self, value: Payload) -> Payload {
        keeping(value, self.is_unedited, |value| self.redactor.payload(value, self.extra()))
    }

    fn text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.other(Payload::new(text)).bytes).into_owned()
    }

    fn extra(&self) -> Extra<'_> {
        Extra { names: &[], known: &self.known }
    }
}

fn keeping(mut value: Payload, is_unedited: bool, mask: impl FnOnce(&mut Payload)) -> Payload {
    let mut masks: Vec<_> = value.masks().collect();
    if masks.is_empty() && !is_unedited {
        mask(&mut value);
        return value;
    }
    masks.sort_by_key(|mask| mask.start);
    let mut anew = Payload::new(value.bytes.clone());
    mask(&mut anew);
    for mark in anew.marks {
        let MarkKind::Mask { len, rule } = &mark.kind else { continue };
        let span = mark.at..mark.at.saturating_add(*len);
        let before = masks[..masks.partition_point(|mask| mask.start <= span.start)].last();
        let is_mask = before.is_some_and(|mask| mask.end >= span.end)
            || is_unedited
                && (matches!(&rule[..], "name" | "url" | "repeat")
                    || value.bytes[span.clone()] == anew.bytes[span.clone()]);
        if !is_mask {
            value.bytes[span.clone()].copy_from_slice(&anew.bytes[span]);
            value.marks.push(mark);
        }
    }
    value
}

fn bounded(mut value: Payload) -> Payload {
    if value.bytes.len() > Payload::MAX_BYTES && value.marks.is_empty() {
        value = Payload::body(&value.bytes);
    }
    if matches!(value.bytes.first(), Some(b'{' | b'[' | b'"')) {
        json::mend_surrogates(&mut value.bytes);
    }
    value
}

fn notes(notes: Notes) -> Payload {
    if notes == Notes::default() {
        return Payload::default();
    }
    let Notes { name, session, user, request_id, parent, tags, metadata } = notes;
    let mut notes = json!({
        "name": name, "session": session, "user": user, "request_id": request_id,
        "parent": parent, "tags": tags, "metadata": metadata,
    });
    notes.as_object_mut().into_iter().for_each(|notes| notes.retain(|_, note| !note.is_null()));
    Payload::of(&notes)
}

fn lines(headers: &Map<String, Value>) -> Headers {
    let mut lines = Headers::default();
    for (name, value) in headers {
        let value = value.as_str().unwrap_or_default().replace(['\r', '\n'], " ");
        lines.push(name.as_bytes(), value.as_bytes());
    }
    lines
}
