//! What a binding calls on the agent's thread to begin a step: the gate is asked, and the writer told.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::care::{self, Care};
use super::exchange::{self, decode};
use super::lifecycle;
use super::message::{Group, Headers, RawRequest, Role, Site, Subject};
use super::recorder::Recorder;
use super::scope::{Scope, Standing};
use super::seat::Seat;
use crate::gate::{self, Answer, Asker, Bytes, Form, Question, Ruling};
use crate::model::{Api, Capture, Kind, Payload, RunId, Source, StepId};
use crate::wire;

/// Who wants the hooks on clients and frameworks. The higher number wins.
static HOOKS: AtomicU8 = AtomicU8::new(0);
const FOR_TRIALS: u8 = 1;
const EVERYWHERE: u8 = 2;

pub struct Begun {
    pub scope: Scope,
    /// `None` to proceed.
    pub answer: Option<Box<Answer>>,
}

pub struct Request<'a> {
    pub method: &'a str,
    pub url: &'a str,
    /// `None` for a body that is a stream; give it to [`Scope::sent`] as it is read.
    pub body: Option<&'a [u8]>,
    /// The user wrapped this client, so its requests are recorded whatever they are.
    pub is_asked_for: bool,
    pub group: Option<Group>,
}

/// Hooks that only trials asked for record nothing outside them.
pub fn want_hooks(everywhere: bool) {
    HOOKS.fetch_max(if everywhere { EVERYWHERE } else { FOR_TRIALS }, Relaxed);
}

fn are_hooks_idle(parent: Option<Scope>) -> bool {
    HOOKS.load(Relaxed) == FOR_TRIALS && Scope::rules_of(parent).is_none()
}

/// Begins a run or a step. `input` is called only if its value is needed.
pub fn begin(
    parent: Option<Scope>,
    site: &Arc<Site>,
    input: impl FnOnce() -> Capture,
    notes: Option<Payload>,
) -> Begun {
    if site.is_hook && are_hooks_idle(parent) {
        return Begun { scope: Scope::unrecorded(parent), answer: None };
    }
    let recorder = Recorder::get();
    let seat = Seat::find(recorder, parent, site.is_run);
    let care = care::of(seat.run).filter(|_| !seat.is_run() && site.form != Form::Event);
    if let Some(Care::Stopped(error)) = &care {
        return stopped(&seat, Answer::stop(error, None));
    }
    let is_ruled =
        seat.rules.is_some() || site.capture_input && recorder.remedies.concern(site.kind);
    let is_needed = site.capture_input && (!seat.is_off || is_ruled);
    let (mut input, mut answer) = (if is_needed { input() } else { Capture::default() }, None);
    if is_ruled && !seat.is_run() {
        let mut payload = input.into_payload();
        let Site { form, is_hook, replay, ref redact, .. } = **site;
        let asker = Asker::Site { form, is_hook, replay, redact: redact.clone() };
        answer = ask(&seat, (site.kind, site.name.clone()), asker, &mut payload);
        input = Capture::Ready(if site.capture_input { payload } else { Payload::default() });
    }
    let scope = seat.take(recorder, Subject::Site(site.clone()), input, notes, source(&answer));
    if care.is_some() && site.kind.touches_world() && source(&answer) == Source::Live {
        care::store_now();
    }
    Begun { scope, answer }
}

/// A refused step is not recorded, or a resume would repeat its refusal.
#[cold]
fn stopped(seat: &Seat, answer: Answer) -> Begun {
    let scope = Scope {
        run: seat.run,
        step: seat.role.parent(),
        standing: Standing::Dropped,
        rules: seat.rules,
    };
    Begun { scope, answer: Some(Box::new(answer)) }
}

/// Begins a run of wakeline's own, which joins no other.
pub(crate) fn begin_apart(site: Arc<Site>, notes: Payload) -> Scope {
    let recorder = Recorder::get();
    let (run, role) = (RunId(crate::model::random()), Role::Run { follows: None });
    let is_off = recorder.disabled.load(Relaxed);
    let seat = Seat { run, step: StepId::ROOT, role, is_off, rules: None };
    seat.take(recorder, Subject::Site(site), Capture::default(), Some(notes), Source::Live)
}

/// Whether a request that nobody asked for may be recorded, before its body is looked at.
pub fn wants_exchange(method: &str, url: &str, parent: Option<Scope>) -> bool {
    !are_hooks_idle(parent)
        && (Api::recognise(method, url, None).is_some()
            || is_kept_unrecognised(method, url, None)
            || Scope::rules_of(parent).is_some())
}

fn is_kept_unrecognised(method: &str, url: &str, body: Option<&[u8]>) -> bool {
    // Asking the recorder would start it, in a process that may never call a model.
    Recorder::started()
        .map_or_else(|| lifecycle::current_settings().http, |recorder| recorder.http.load(Relaxed))
        || method.eq_ignore_ascii_case("POST") && wire::resembles_model_call(url, body)
}

/// Begins an HTTP exchange, unless it is not to be recorded.
/// `run_notes` are for the run that it gets if it has no parent.
pub fn begin_exchange(
    parent: Option<Scope>,
    request: Request,
    headers: Headers,
    run_notes: Option<Payload>,
) -> Option<Begun> {
    begin_call(parent, Kind::Llm, request, headers, run_notes)
}

/// Like [`begin_exchange`], with the `kind` that the step has if it is a model call.
pub(crate) fn begin_call(
    parent: Option<Scope>,
    kind: Kind,
    request: Request,
    headers: Headers,
    run_notes: Option<Payload>,
) -> Option<Begun> {
    let Request { method, url, body, is_asked_for, group } = request;
    // These reach no network. OpenAI's SDK fetches one to test its runtime, and never reads it.
    if url.starts_with("data:") || url.starts_with("blob:") {
        return None;
    }
    // A path alone, such as /messages, is too little to go on for a client that nobody wrapped.
    let seen = if is_asked_for { body } else { Some(body.unwrap_or_default()) };
    let api = Api::recognise(method, url, seen);
    let is_optional = api.is_none() && !is_asked_for && !is_kept_unrecognised(method, url, seen);
    if !is_asked_for && are_hooks_idle(parent) || is_optional && Scope::rules_of(parent).is_none() {
        return None;
    }
    let recorder = Recorder::get();
    let seat = Seat::find(recorder, parent, false);
    let care = care::of(seat.run).filter(|_| !is_optional);
    if let Some(Care::Stopped(error)) = &care {
        return Some(stopped(&seat, Answer::stop(error, Some(api))));
    }
    let (mut input, mut answer) = (Payload::body(body.unwrap_or_default()), None);
    let kind = if api.is_some() { kind } else { Kind::Http };
    let mut request =
        RawRequest { kind, api, method: method.into(), url: url.into(), headers, group };
    if seat.rules.is_some() || api.is_some() && recorder.remedies.concern(Kind::Llm) {
        decode(request.headers.to_map().get("content-encoding"), &mut input, &mut []);
        let model = api.and_then(|api| api.requested_model(url, &input.bytes));
        let asker = Asker::Exchange { api, method: method.into(), url: url.into(), is_optional };
        answer = ask(&seat, (kind, exchange::name(model, method, url)), asker, &mut input);
        match answer.as_deref().map(|answer| &answer.action) {
            None if is_optional => return None,
            Some(gate::Action::Proceed { url: Some(moved), .. }) => request.url.clone_from(moved),
            _ => {}
        }
    }
    let (what, input) = (Subject::Exchange(Box::new(request)), Capture::Ready(input));
    let scope = seat.take(recorder, what, input, run_notes, source(&answer));
    if care.is_some() && source(&answer) == Source::Live {
        care::store_now();
    }
    Some(Begun { scope, answer })
}

/// Leaves `input` as the rules edit it.
#[cold]
fn ask(
    seat: &Seat,
    (kind, name): (Kind, String),
    asker: Asker,
    input: &mut Payload,
) -> Option<Box<Answer>> {
    let (step, parent, bytes) = (seat.step, seat.role.parent(), Bytes(input.bytes.clone()));
    let (flush, is_remote, has_flushed) = (Some(care::store_now as fn()), false, false);
    let question =
        Question { kind, name, input: bytes, asker, step, parent, is_remote, flush, has_flushed };
    let remedies = &Recorder::get().remedies;
    let remedied = (remedies.concern(kind) && !input.bytes.is_empty()).then(|| question.clone());
    let ask = if gate::debug::is_on() { gate::debug::ask } else { gate::ask };
    let Ruling { mut answer, input: mut edited, .. } =
        seat.rules.map(|rules| ask(rules, question)).unwrap_or_default();
    if let Some(mut question) = remedied {
        answer = remedies.apply(seat.run, &mut question, answer);
        edited = edited.or((question.input.0 != input.bytes).then_some(question.input));
    }
    edited.into_iter().for_each(|edited| *input = Payload::new(edited.0));
    answer
}

fn source(answer: &Option<Box<Answer>>) -> Source {
    answer.as_ref().map_or(Source::Live, |answer| answer.source)
}
