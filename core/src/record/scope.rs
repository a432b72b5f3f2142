//! What a binding calls on the agent's thread: begin a step, add to it, end it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::lifecycle;
use super::message::{
    Begin, Ending, Group, Headers, Message, News, RawRequest, Role, Site, Subject,
};
use super::recorder::Recorder;
use crate::gate::{self, Answer, Question};
use crate::model::{Api, Capture, Kind, Payload, RunId, StepId, Timestamp, random};
use crate::wire;

/// An ending of up to this size is let into a full queue whole.
const SMALL_ENDING: usize = 16 << 10;

/// A run or step that has begun. It is plain data, so it crosses threads and processes freely.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scope {
    run: RunId,
    step: StepId,
    standing: Standing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    Recorded,
    /// The step was dropped. `step` is its parent, which takes its children.
    Dropped,
    /// Nothing of the run is recorded.
    Off,
}

pub struct Begun {
    pub scope: Scope,
    pub answer: Answer,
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

/// Begins a run or a step. `input` is called only if its value is needed.
pub fn begin(
    parent: Option<Scope>,
    site: &Arc<Site>,
    input: impl FnOnce() -> Capture,
    notes: Option<Payload>,
) -> Begun {
    let recorder = Recorder::get();
    let seat = Seat::find(recorder, parent, site.is_run);
    let input = if site.capture_input && !seat.is_off { input() } else { Capture::default() };
    let answer = gate::ask(&Question { kind: site.kind, name: &site.name, input: &input });
    Begun { scope: seat.take(recorder, Subject::Site(site.clone()), input, notes, answer), answer }
}

/// Whether a request that nobody asked for may be recorded, before its body is looked at.
pub fn wants_exchange(method: &str, url: &str) -> bool {
    Api::recognise(method, url, None).is_some() || is_kept_unrecognised(method, url, None)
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
    let Request { method, url, body, is_asked_for, group } = request;
    // A path alone, such as /messages, is too little to go on for a client that nobody wrapped.
    let seen = if is_asked_for { body } else { Some(body.unwrap_or_default()) };
    let api = Api::recognise(method, url, seen);
    if api.is_none() && !is_asked_for && !is_kept_unrecognised(method, url, seen) {
        return None;
    }
    let recorder = Recorder::get();
    let input = Capture::Ready(Payload::body(body.unwrap_or_default()));
    let kind = if api.is_some() { Kind::Llm } else { Kind::Http };
    let answer = gate::ask(&Question { kind, name: "", input: &input });
    let what = Subject::Exchange(Box::new(RawRequest {
        api,
        method: method.into(),
        url: url.into(),
        headers,
        group,
    }));
    Some(Begun {
        scope: Seat::find(recorder, parent, false).take(recorder, what, input, run_notes, answer),
        answer,
    })
}

/// Where a step that is about to begin belongs.
struct Seat {
    run: RunId,
    role: Role,
    is_off: bool,
}

impl Seat {
    fn find(recorder: &Recorder, parent: Option<Scope>, is_run: bool) -> Self {
        let enclosing = recorder.enclosing.as_ref().filter(|_| parent.is_none());
        let above = parent.or(enclosing.map(|enclosing| enclosing.scope));
        let is_off = recorder.disabled.load(Relaxed)
            || above.is_some_and(|above| above.standing == Standing::Off);
        let command = enclosing.filter(|enclosing| is_run && enclosing.claim.is_some());
        let (run, role) = match (command, above) {
            (Some(command), _) if command.take_claim() => (command.scope.run, Role::Adoption),
            (Some(command), _) => (RunId(random()), Role::Run { follows: Some(command.scope.run) }),
            (None, Some(above)) => (above.run, Role::Child(above.step)),
            (None, None) if is_run => (RunId(random()), Role::Run { follows: None }),
            (None, None) => (RunId(random()), Role::Stray),
        };
        Self { run, role, is_off }
    }

    fn take(
        self,
        recorder: &Recorder,
        what: Subject,
        input: Capture,
        notes: Option<Payload>,
        answer: Answer,
    ) -> Scope {
        let Self { run, role, is_off } = self;
        let step = match role {
            Role::Run { .. } | Role::Adoption => StepId::ROOT,
            Role::Stray | Role::Child(_) => recorder.next_step(),
        };
        if is_off {
            return Scope { run, step, standing: Standing::Off };
        }
        let begin = Begin {
            role,
            what,
            source: answer.source(),
            started: Timestamp::now(),
            input,
            notes: notes.map(Box::new),
        };
        if recorder
            .queue
            .offer(Message { run, step, clock: Instant::now(), news: News::Begin(begin) })
            .is_err()
        {
            let is_stored = matches!(role, Role::Child(_) | Role::Adoption);
            recorder.lose(is_stored.then_some(run));
            let standing = if is_stored { Standing::Dropped } else { Standing::Off };
            return Scope { run, step: role.parent(), standing };
        }
        if let Some(open) = &recorder.open_steps {
            open.fetch_add(1, Relaxed);
        }
        Scope { run, step, standing: Standing::Recorded }
    }
}

impl Scope {
    pub fn run(self) -> RunId {
        self.run
    }

    /// False if nothing given to this scope is kept, so that no snapshot is worth taking.
    pub fn is_recorded(self) -> bool {
        self.standing == Standing::Recorded
    }

    /// Adds [`Notes`](crate::model::Notes), and an error that was handled. Either may be empty.
    pub fn annotate(self, notes: Payload, error: Payload) {
        self.tell(News::Notes { notes, error });
    }

    /// Adds what a generator yielded. The items become the step's output.
    pub fn item(self, item: Payload) {
        self.tell(News::Item(item));
    }

    pub fn sent(self, bytes: &[u8]) {
        self.tell(News::Sent(bytes.to_vec()));
    }

    pub fn respond(self, status: u16, headers: Headers) {
        self.tell(News::Response { status, headers });
    }

    /// Adds bytes of the response's body, in the encoding that the headers name.
    pub fn receive(self, bytes: Vec<u8>) {
        self.tell(News::Received(bytes));
    }

    /// Only the first ending counts, and only in the process that began the step.
    pub fn end(self, ending: Ending) {
        let Some(recorder) = Recorder::started().filter(|_| self.is_recorded()) else { return };
        if let Err(mut message) = recorder.queue.offer(self.message(News::End(ending))) {
            if message.size() > SMALL_ENDING
                && let News::End(ending) = &mut message.news
            {
                *ending = Ending::new(ending.status);
                recorder.lose(Some(self.run));
            }
            recorder.queue.force(message);
        }
        lifecycle::after_end(recorder);
    }

    fn tell(self, news: News) {
        if self.is_recorded() {
            let recorder = Recorder::get();
            if recorder.queue.offer(self.message(news)).is_err() {
                recorder.lose(Some(self.run));
            }
        }
    }

    fn message(self, news: News) -> Message {
        Message { run: self.run, step: self.step, clock: Instant::now(), news }
    }

    /// The scope as text, for where a native object costs too much or cannot go. It starts with
    /// the run's id.
    pub fn to_token(self) -> [u8; Self::TOKEN_BYTES] {
        let mut token = [b'0' + self.standing as u8; Self::TOKEN_BYTES];
        let bytes = self.run.0.into_iter().chain(self.step.0.to_be_bytes());
        for (pair, byte) in token.chunks_exact_mut(2).zip(bytes) {
            pair.copy_from_slice(
                &[byte >> 4, byte & 15].map(|nibble| b"0123456789abcdef"[usize::from(nibble)]),
            );
        }
        token
    }

    pub fn from_token(token: &[u8]) -> Option<Self> {
        let token: &[u8; Self::TOKEN_BYTES] = token.try_into().ok()?;
        // Without branches, which random digits would defeat.
        let is_hex = |digit: &u8| digit.is_ascii_digit() | (b'a'..=b'f').contains(digit);
        token.iter().fold(true, |all, digit| all & is_hex(digit)).then_some(())?;
        let nibble = |at: usize| (token[at] & 15) + 9 * (token[at] >> 6);
        let bytes: [u8; 24] = std::array::from_fn(|at| nibble(2 * at) << 4 | nibble(2 * at + 1));
        let standings = [Standing::Recorded, Standing::Dropped, Standing::Off];
        let standing = *standings.get(usize::from(token[48].checked_sub(b'0')?))?;
        Some(Self {
            run: RunId(*bytes.first_chunk()?),
            step: StepId(u64::from_be_bytes(*bytes.last_chunk()?)),
            standing,
        })
    }

    pub const TOKEN_BYTES: usize = 49;
}
