//! Runs and steps as a store gives them back. Values stay unparsed until someone looks.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Api, Call, Cost, ErrorInfo, Payload, RunId, StepId, Timestamp, Usage};
use crate::{Error, Result};

/// An enum that users write as a word. It is stored by position: new variants go last.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident, $what:literal: $($variant:ident $word:literal),+) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum $name { $(#[serde(rename = $word)] $variant),+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn word(self) -> &'static str {
                match self { $(Self::$variant => $word),+ }
            }
        }

        impl std::str::FromStr for $name {
            type Err = Error;

            fn from_str(word: &str) -> Result<Self> {
                Self::ALL.iter().copied().find(|known| known.word() == word).ok_or_else(|| {
                    let known = [$($word),+].join(", ");
                    Error::Usage(format!("unknown {} {word:?}. Use one of: {known}", $what))
                })
            }
        }
    };
}

words!(Kind, "step kind": Llm "llm", Tool "tool", Step "step", Agent "agent", Memory "memory", Event "event", Http "http", Judge "judge", User "user");
words!(
    /// A reader gives `Interrupted` to what a dead process left running.
    Status, "status": Running "running", Ok "ok", Error "error", Cancelled "cancelled", Paused "paused", Interrupted "interrupted"
);
words!(
    /// Where a step's result came from.
    Source, "source": Live "live", Replay "replay", Mock "mock", Fault "fault", Inferred "inferred", Imported "imported"
);

impl Kind {
    /// Whether such a step reaches outside the program, so that a replay answers it.
    pub fn touches_world(self) -> bool {
        matches!(self, Self::Llm | Self::Tool | Self::Http) || self.is_aside()
    }

    /// Whether it is a model call of the judge or of a simulated user, and so not the agent's.
    pub fn is_aside(self) -> bool {
        matches!(self, Self::Judge | Self::User)
    }
}

/// A run without its steps.
#[derive(Clone, Debug)]
pub struct RunSummary {
    pub id: RunId,
    /// The run's own name, times, values and notes.
    pub root: Step,
    /// False if anything was dropped or cut.
    pub complete: bool,
    pub totals: Totals,
    pub process: Option<Process>,
}

#[derive(Clone, Debug)]
pub struct Run {
    pub summary: RunSummary,
    /// In order of start. A step's position here is its index.
    pub steps: Vec<Step>,
}

impl Run {
    /// Whether its values are keyed hashes, as under `capture = "structure"`.
    pub fn is_structure_only(&self) -> bool {
        let mut steps = self.steps.iter().chain([&self.summary.root]);
        steps.any(|step| step.input.is_hash() || step.output.is_hash())
    }
}

#[derive(Clone, Debug)]
pub struct Step {
    pub ids: StepIds,
    /// The index of the parent step, which is always lower than this step's.
    pub parent: Option<usize>,
    pub kind: Kind,
    pub name: String,
    pub source: Source,
    pub status: Status,
    pub started: Timestamp,
    /// `None` until the step ends.
    pub micros: Option<u64>,
    pub input: Payload,
    pub output: Payload,
    pub error: Option<ErrorInfo>,
    pub notes: Notes,
    /// How to read the input and output of a model call.
    pub api: Option<Api>,
    /// Set when a model call ends.
    pub call: Option<Call>,
    pub request: Option<RequestHead>,
    pub response: Option<ResponseHead>,
    /// For a stream, where each event ends in the output, and when it came.
    pub arrivals: Vec<Arrival>,
}

/// What a store knows a step and its parent by. A recording holds neither, and gives the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StepIds {
    pub own: StepId,
    /// It may name a span that has yet to arrive.
    pub parent: StepId,
}

impl Step {
    pub fn new(kind: Kind, name: String, source: Source, started: Timestamp) -> Self {
        Self {
            ids: StepIds::default(),
            parent: None,
            kind,
            name,
            source,
            status: Status::Running,
            started,
            micros: None,
            input: Payload::default(),
            output: Payload::default(),
            error: None,
            notes: Notes::default(),
            api: None,
            call: None,
            request: None,
            response: None,
            arrivals: Vec::new(),
        }
    }

    /// The parts in which `output` arrived, each with the microseconds since the one before.
    pub fn events<'a>(&self, mut output: &'a [u8]) -> impl Iterator<Item = (u64, &'a [u8])> {
        let rest = Arrival { bytes: usize::MAX, micros: 0 };
        let parts =
            self.arrivals.iter().copied().chain([rest]).map(move |Arrival { bytes, micros }| {
                (micros, output.split_off(..bytes.min(output.len())).unwrap_or_default())
            });
        parts.filter(|(_, part)| !part.is_empty())
    }

    pub fn duration_ms(&self) -> Option<f64> {
        self.micros.map(|micros| micros as f64 / 1000.0)
    }
}

/// What users attach to a run or a step.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Notes {
    /// Replaces the name given at the start, which may have been all that was known then.
    pub name: Option<String>,
    pub session: Option<String>,
    pub user: Option<String>,
    pub request_id: Option<String>,
    /// The id of the run that this one replays, forks or resumes.
    pub parent: Option<String>,
    pub tags: Vec<String>,
    pub metadata: Map<String, Value>,
}

impl Notes {
    /// Adds notes as a binding wrote them. Ids and tags of any type become text, so that none is lost.
    pub fn add(&mut self, notes: &Payload) {
        let text = |value: Value| match value {
            Value::String(text) => text,
            other => other.to_string(),
        };
        let Value::Object(notes) = notes.to_value() else { return };
        for (key, value) in notes {
            match (key.as_str(), value) {
                (_, Value::Null) => {}
                ("name", value) => self.name = Some(text(value)),
                ("session", value) => self.session = Some(text(value)),
                // A session that wakeline worked out gives way to the user's.
                ("joined", value) => self.session = self.session.take().or(Some(text(value))),
                ("user", value) => self.user = Some(text(value)),
                ("request_id", value) => self.request_id = Some(text(value)),
                ("parent", value) => self.parent = Some(text(value)),
                ("tags", Value::Array(tags)) => {
                    tags.into_iter().for_each(|tag| self.tag(text(tag)))
                }
                ("tags", tag) => self.tag(text(tag)),
                ("metadata", Value::Object(metadata)) => self.metadata.extend(metadata),
                (_, value) => drop(self.metadata.insert(key, value)),
            }
        }
    }

    fn tag(&mut self, tag: String) {
        if !self.tags.contains(&tag) {
            self.tags.push(tag);
        }
    }
}

/// Sums over a run's steps.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Totals {
    pub steps: u64,
    pub usage: Usage,
    /// The cost of the calls whose price is known.
    pub priced_usd: Option<f64>,
    pub unpriced_calls: u64,
}

impl Totals {
    pub fn add_call(&mut self, call: &Call) {
        match call.cost {
            Cost::Aside(_) => return,
            Cost::Usd(usd) => *self.priced_usd.get_or_insert(0.0) += usd,
            Cost::Unknown => self.unpriced_calls += 1,
            Cost::NotBilled => {}
        }
        self.usage.add(&call.usage);
    }

    /// `None` unless every billed call has a price: part of a cost is not the cost.
    pub fn cost_usd(&self) -> Option<f64> {
        self.priced_usd.filter(|_| self.unpriced_calls == 0)
    }
}

/// The program that started a run. Its environment is never recorded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Process {
    pub command: Vec<String>,
    pub cwd: String,
    pub pid: u32,
    /// Shows that this user recorded the command and the folder, so that they may be run again.
    pub proof: Option<String>,
}

/// Header names are in lower case, and the values of a repeated header are joined by commas.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RequestHead {
    pub method: String,
    pub url: String,
    pub headers: Map<String, Value>,
    /// The masks in the URL that a replay could not find by itself: each one's offset, length and
    /// rule.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub url_masks: Vec<(usize, usize, String)>,
}

/// A URL's host and path.
pub fn address(url: &str) -> &str {
    let url = url.split(['?', '#']).next().unwrap_or_default();
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let authority = rest.split('/').next().unwrap_or_default();
    &rest[authority.rfind('@').map_or(0, |at| at + 1)..]
}

/// The headers describe the stored body, so those about its transfer encoding are left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ResponseHead {
    pub status: u16,
    pub headers: Map<String, Value>,
}

/// One event of a stream, relative to the event before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Arrival {
    pub bytes: usize,
    /// For the first event, counted from the start of the step.
    pub micros: u64,
}
