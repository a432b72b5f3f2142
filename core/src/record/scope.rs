//! A step that has begun, and what a binding tells of it on the agent's thread.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Instant;

use super::message::{Ending, Headers, Message, News, Role, Site, Subject};
use super::recorder::{Recorder, lock};
use super::seat::{HOSTS, Seat};
use super::{care, lifecycle};
use crate::gate::{self, RulesId, debug};
use crate::model::{Capture, Payload, RunId, Source, StepId};

/// An ending of up to this size is let into a full queue whole.
const SMALL_ENDING: usize = 16 << 10;

/// A run or step that has begun. It is plain data, so it crosses threads and processes freely.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scope {
    pub(super) run: RunId,
    pub(super) step: StepId,
    pub(super) standing: Standing,
    /// An id of this process alone.
    pub(super) rules: Option<RulesId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Recorded,
    /// The step was dropped. `step` is its parent, which takes its children.
    Dropped,
    /// Nothing of the run is recorded.
    Off,
    /// The run of a trial, which the program's first run adopts.
    Host,
    /// No run at all: only rules.
    Absent,
}

impl Scope {
    const ABSENT: Self =
        Self { run: RunId([0; 16]), step: StepId::ROOT, standing: Standing::Absent, rules: None };

    /// Begins the run of a trial.
    pub(super) fn host(run: RunId, rules: RulesId, site: Site, notes: Payload) -> Self {
        lock(&HOSTS).push((run, false));
        let role = Role::Run { follows: None };
        let seat = Seat { run, step: StepId::HOST, role, is_off: false, rules: Some(rules) };
        let (what, input) = (Subject::Site(Arc::new(site)), Capture::default());
        let scope = seat.take(Recorder::get(), what, input, Some(notes), Source::Live);
        Self { step: StepId::ROOT, standing: Standing::Host, ..scope }
    }

    /// The same place under other rules.
    pub(super) fn under(outer: Option<Self>, rules: RulesId) -> Self {
        Self { rules: Some(rules), ..outer.unwrap_or(Self::ABSENT) }
    }

    /// For a step that is not to be recorded, and leaves its children to `parent`.
    pub(super) fn unrecorded(parent: Option<Self>) -> Self {
        let stand_in = |parent: Self| Self { standing: Standing::Dropped, ..parent };
        parent.map_or(
            Self::ABSENT,
            |parent| if parent.is_recorded() { stand_in(parent) } else { parent },
        )
    }

    pub(super) fn root(self) -> Self {
        Self { step: StepId::ROOT, ..self }
    }

    pub(super) fn is_in_trial(self) -> bool {
        lock(&HOSTS).iter().any(|(host, _)| *host == self.run)
    }

    /// The rules for a step under `parent`.
    pub fn rules_of(parent: Option<Self>) -> Option<RulesId> {
        parent.map_or_else(gate::remote::inherited, |parent| {
            parent.rules.or_else(gate::remote::inherited)
        })
    }

    pub fn run(self) -> RunId {
        self.run
    }

    /// False if nothing given to this scope is kept, so that no snapshot is worth taking.
    pub fn is_recorded(self) -> bool {
        matches!(self.standing, Standing::Recorded | Standing::Host)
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
    pub fn end(self, mut ending: Ending) {
        let Some(recorder) = Recorder::started().filter(|_| self.is_recorded()) else { return };
        if let Some(care) = care::of(self.run) {
            care::amend(&care, self.run, self.step, &mut ending);
        }
        let signal = (self.rules.is_some() && debug::is_on()).then(|| self.signal(&mut ending));
        let mut message = self.message(News::End(ending));
        if self.standing == Standing::Host {
            lock(&HOSTS).retain(|(host, _)| *host != self.run);
            message.step = StepId::HOST;
        }
        if let Err(mut message) = recorder.offer(message, self.rules) {
            if message.size() > SMALL_ENDING
                && let News::End(ending) = &mut message.news
            {
                *ending = Ending::new(ending.status);
                recorder.lose(Some(self.run));
            }
            recorder.queue.force(message);
        }
        lifecycle::after_end(recorder);
        signal.into_iter().for_each(|signal| debug::tell(signal, care::store_now));
    }

    #[cold]
    fn signal(self, ending: &mut Ending) -> debug::Signal {
        let output = std::mem::take(&mut ending.output).into_payload();
        let (step, status) = (self.step, ending.status);
        let error = serde_json::from_slice(&ending.error.bytes).ok();
        let signal = debug::Signal::After { step, status, output: output.to_value(), error };
        ending.output = Capture::Ready(output);
        signal
    }

    fn tell(self, news: News) {
        if self.is_recorded() {
            let recorder = Recorder::get();
            if recorder.offer(self.message(news), self.rules).is_err() {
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
        let rules = self.rules.map_or(0, |rules| rules.0.get());
        let bytes =
            self.run.0.into_iter().chain(self.step.0.to_be_bytes()).chain(rules.to_be_bytes());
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
        let bytes: [u8; 28] = std::array::from_fn(|at| nibble(2 * at) << 4 | nibble(2 * at + 1));
        let standings = [
            Standing::Recorded,
            Standing::Dropped,
            Standing::Off,
            Standing::Host,
            Standing::Absent,
        ];
        let standing = *standings.get(usize::from(token[56].checked_sub(b'0')?))?;
        Some(Self {
            run: RunId(*bytes.first_chunk()?),
            step: StepId(u64::from_be_bytes(*bytes[16..].first_chunk()?)),
            rules: NonZeroU32::new(u32::from_be_bytes(*bytes.last_chunk()?)).map(RulesId),
            standing,
        })
    }

    pub const TOKEN_BYTES: usize = 57;
}
