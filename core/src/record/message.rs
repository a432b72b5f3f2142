//! What the agent's thread tells the writer. Nothing in here is redacted yet.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Map, Value};

use crate::gate::Form;
use crate::model::{
    Api, Capture, ErrorInfo, Kind, Payload, RunId, Source, Status, StepId, Timestamp,
};
use crate::wire::Rendered;

/// A place in the user's program that makes runs or steps, such as a decorated function.
#[derive(Clone, Debug)]
pub struct Site {
    pub kind: Kind,
    pub name: String,
    /// Starts a run. Inside another run it is an `agent` step instead.
    pub is_run: bool,
    /// Names whose values are masked here, beyond the default rules.
    pub redact: Vec<String>,
    /// Belongs to a framework's adapter, which may see a call that the user also decorated.
    pub is_hook: bool,
    /// A replay answers it, whatever its kind.
    pub replay: bool,
    pub form: Form,
    pub capture_input: bool,
    pub capture_output: bool,
}

impl Site {
    pub fn new(kind: Kind, name: impl Into<String>) -> Self {
        Self {
            kind,
            name: name.into(),
            is_run: false,
            is_hook: false,
            replay: false,
            form: Form::Call,
            redact: Vec::new(),
            capture_input: true,
            capture_output: true,
        }
    }
}

/// How a step ended. For an HTTP exchange, `Ok` says that the body was read to its end and
/// `Cancelled` that the caller stopped; the writer has the last word once it has read the body.
pub struct Ending {
    pub status: Status,
    pub output: Capture,
    /// The JSON of an [`ErrorInfo`], or empty.
    pub error: Payload,
}

impl Ending {
    pub fn new(status: Status) -> Self {
        Self { status, output: Capture::default(), error: Payload::default() }
    }

    /// For a step that the core itself runs.
    pub fn of<T: serde::Serialize>(outcome: &crate::Result<T>) -> Self {
        match outcome {
            Ok(output) => {
                Self { output: Capture::Ready(Payload::of(output)), ..Self::new(Status::Ok) }
            }
            Err(error) => {
                let error = ErrorInfo {
                    kind: error.class().into(),
                    message: error.to_string(),
                    stack: None,
                };
                Self { error: Payload::of(&error), ..Self::new(Status::Error) }
            }
        }
    }
}

/// An [`Ending`] in the writer's hands.
pub struct Outcome {
    pub status: Status,
    pub output: Payload,
    pub error: Payload,
}

impl From<Ending> for Outcome {
    fn from(Ending { status, output, error }: Ending) -> Self {
        Self { status, output: output.into_payload(), error }
    }
}

/// HTTP headers as lines of `name:value`, which is the cheapest way to take them.
#[derive(Debug, Default)]
pub struct Headers(pub Vec<u8>);

impl Headers {
    pub fn push(&mut self, name: &[u8], value: &[u8]) {
        for part in [name, b":", value, b"\n"] {
            self.0.extend_from_slice(part);
        }
    }

    /// A whole response with these headers.
    pub fn with_body(&self, status: u16, body: Vec<u8>) -> Rendered {
        let pair = |(name, value): (String, Value)| Some((name, value.as_str()?.to_owned()));
        Rendered {
            status,
            headers: self.to_map().into_iter().filter_map(pair).collect(),
            parts: vec![body],
        }
    }

    pub fn to_map(&self) -> Map<String, Value> {
        let mut map = Map::new();
        for (name, value) in
            String::from_utf8_lossy(&self.0).lines().filter_map(|line| line.split_once(':'))
        {
            match map.entry(name.to_ascii_lowercase()).or_insert(Value::Null) {
                Value::String(earlier) => earlier.extend([", ", value]),
                first => *first = value.into(),
            }
        }
        map
    }
}

pub struct Message {
    pub run: RunId,
    pub step: StepId,
    pub clock: Instant,
    pub news: News,
}

pub enum News {
    Begin(Begin),
    Notes {
        notes: Payload,
        error: Payload,
    },
    /// What a generator yielded.
    Item(Payload),
    /// A part of a request's body that was a stream.
    Sent(Vec<u8>),
    Response {
        status: u16,
        headers: Headers,
    },
    Received(Vec<u8>),
    End(Ending),
    /// The run is stored whatever the sampling, with its originals if it `seals`, and with this end.
    Keep {
        seals: bool,
        end: Option<(Status, u64)>,
    },
}

pub struct Begin {
    pub role: Role,
    pub what: Subject,
    pub source: Source,
    /// Whether its run is kept, if that is not for the sample rate to say.
    pub keep: Option<bool>,
    pub started: Timestamp,
    pub input: Capture,
    /// For an exchange, these are for the run that it may get.
    pub notes: Option<Box<Payload>>,
}

/// What a step is to its run.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// The run itself, in the session of the run that it `follows`.
    Run {
        follows: Option<RunId>,
    },
    /// The program's first run, which takes over the run of `wakeline run`.
    Adoption,
    /// A step outside any run, which gets one for itself.
    Stray,
    Child(StepId),
}

impl Role {
    pub fn parent(self) -> StepId {
        match self {
            Self::Child(parent) => parent,
            Self::Run { .. } | Self::Adoption | Self::Stray => StepId::ROOT,
        }
    }
}

pub enum Subject {
    Site(Arc<Site>),
    Exchange(Box<RawRequest>),
}

impl Subject {
    pub fn site(&self) -> Option<&Arc<Site>> {
        match self {
            Self::Site(site) => Some(site),
            Self::Exchange(_) => None,
        }
    }

    /// The name that it is likely to get.
    pub fn name(&self, input: &Capture) -> String {
        match (self, input) {
            (Self::Site(site), _) => site.name.clone(),
            (Self::Exchange(request), input) => {
                let body = if let Capture::Ready(body) = input { &body.bytes[..] } else { &[] };
                let model = request.api.and_then(|api| api.requested_model(&request.url, body));
                super::exchange::name(model, &request.method, &request.url)
            }
        }
    }
}

pub struct RawRequest {
    pub kind: Kind,
    pub api: Option<Api>,
    pub method: String,
    pub url: String,
    pub headers: Headers,
    pub group: Option<Group>,
}

/// Exchanges outside any run that have the same key share a run, until it rests for `idle`.
pub struct Group {
    pub key: String,
    pub idle: Duration,
}

impl Message {
    pub fn begins_step(&self) -> bool {
        matches!(&self.news, News::Begin(Begin { role: Role::Child(_) | Role::Stray, .. }))
    }

    /// The memory that this message holds.
    pub fn size(&self) -> usize {
        size_of::<Self>()
            + match &self.news {
                News::Begin(Begin { what, input, notes, .. }) => {
                    let head = match what {
                        Subject::Site(site) => site.name.len(),
                        Subject::Exchange(request) => {
                            request.url.len() + request.headers.0.capacity()
                        }
                    };
                    head + input.size() + notes.as_deref().map_or(0, Payload::size)
                }
                News::Notes { notes, error } => notes.size() + error.size(),
                News::Item(item) => item.size(),
                News::Sent(bytes) | News::Received(bytes) => bytes.capacity(),
                News::Response { headers, .. } => headers.0.capacity(),
                News::End(ending) => ending.output.size() + ending.error.size(),
                News::Keep { .. } => 0,
            }
    }
}
