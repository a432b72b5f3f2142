//! What the gate tells a binding to do. It crosses to bindings and other processes as JSON.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use super::edit::Edits;
use super::injection::Then;
use super::question::Question;
use super::rules::RulesId;
use crate::model::{Api, Payload, Source};
use crate::wire::Rendered;
use crate::{Error, Result};

#[derive(Default, Serialize, Deserialize)]
pub struct Ruling {
    /// `None` to proceed as if there were no rules.
    pub answer: Option<Box<Answer>>,
    /// The input to record, if it was edited.
    pub input: Option<Bytes>,
    /// A guard must see the model's reply.
    pub is_watched: bool,
    /// Nothing is decided: store the steps so far, and ask again.
    pub needs_store: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Answer {
    #[serde(flatten)]
    pub action: Action,
    pub source: Source,
    /// Seconds to wait first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wait: Option<f64>,
    /// While the real thing raises, it is run again after each of these seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retries: Option<Vec<f64>>,
    /// The action's result goes to [`resume`](super::resume), which answers again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub then: Option<Then>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
pub enum Action {
    /// Run the real thing.
    Proceed {
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        edits: Edits,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        body: Option<Bytes>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        url: Option<String>,
    },
    /// Use an object or a function that the user gave to a mock.
    Host {
        host: u64,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        arguments: Option<Value>,
    },
    /// Sleep, or await a timer, and give the answer to [`resume`](super::resume).
    Wait {
        seconds: f64,
        /// What to ask again, and of which rules in the process that waits.
        again: Option<Box<(RulesId, Question)>>,
    },
    Return(Output),
    Respond {
        status: u16,
        headers: Vec<(String, String)>,
        /// Each with the seconds to wait before it.
        chunks: Vec<(f64, Bytes)>,
        /// The connection breaks after the chunks.
        cut: bool,
    },
    Raise {
        cause: Cause,
        message: String,
        #[serde(rename = "type", default, skip_serializing_if = "Option::is_none")]
        kind: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        status: Option<u16>,
        /// The run that is paused.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        run: Option<String>,
        /// What the step gave before it failed, or the result that told of the failure.
        #[serde(flatten)]
        output: Option<Output>,
    },
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Output {
    pub value: Value,
    /// Paths and their type tags, outermost first.
    pub types: Vec<(Vec<String>, String)>,
    /// What a generator returned after its items.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub returned: Option<Value>,
}

impl From<&Payload> for Output {
    fn from(payload: &Payload) -> Self {
        let (mut value, types) = (payload.to_value(), payload.types());
        // JavaScript would round these.
        for (path, _) in types.iter().filter(|(_, tag)| tag == "bigint") {
            if let Some(number @ Value::Number(_)) = value.pointer_mut(&crate::json::pointer(path))
            {
                *number = number.to_string().into();
            }
        }
        Self { value, types, returned: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Timeout,
    Connection,
    Recorded,
    Fault,
    Miss,
    Policy,
    Paused,
}

impl Cause {
    /// For a step that the core itself acts out.
    pub fn error(self, message: String) -> Error {
        let (class, code) = match self {
            Self::Miss => ("ReplayMiss", "replay_miss"),
            Self::Policy => ("PolicyViolation", "policy_violation"),
            _ => ("WakelineError", "fault"),
        };
        Error::Refused { class, code, message }
    }
}

impl Action {
    pub const PROCEED: Self = Self::Proceed { edits: Vec::new(), body: None, url: None };

    pub(super) fn plain(value: Value) -> Self {
        Self::Return(Output { value, ..Output::default() })
    }

    pub(super) fn raise(cause: Cause, message: impl Into<String>) -> Self {
        Self::Raise {
            cause,
            message: message.into(),
            kind: None,
            status: None,
            run: None,
            output: None,
        }
    }

    pub(super) fn respond(Rendered { status, headers, parts }: Rendered, cut: bool) -> Self {
        let chunks = parts.into_iter().map(|part| (0.0, Bytes(part))).collect();
        Self::Respond { status, headers, chunks, cut }
    }

    /// An error response in the provider's shape.
    pub(super) fn refuse(api: Option<Api>, status: u16, message: &str) -> Self {
        Self::respond(api.unwrap_or(Api::OpenaiChat).render_error(status, message), false)
    }

    /// An exchange gets status 400, which SDKs show and do not retry. An exception from a transport
    /// would be retried, and then reported as a connection error.
    pub(super) fn miss(question: &Question, message: &str) -> Self {
        match question.url() {
            Some(_) => Self::refuse(question.api(), 400, message),
            None => Self::raise(Cause::Miss, message),
        }
    }

    pub(super) fn from(self, source: Source) -> Answer {
        Answer { action: self, source, wait: None, retries: None, then: None }
    }
}

impl Answer {
    /// For any step of a run that `error` has stopped. An exchange of `api` gets status 400.
    pub fn stop(error: &Error, exchange: Option<Option<Api>>) -> Self {
        let message = error.to_string();
        let action = match (exchange, error) {
            (Some(api), _) => Action::refuse(api, 400, &message),
            (None, Error::Paused { run, .. }) => Action::Raise {
                cause: Cause::Paused,
                message,
                kind: None,
                status: None,
                run: Some(run.clone()),
                output: None,
            },
            (None, _) => Action::raise(Cause::Fault, message),
        };
        action.from(Source::Fault)
    }

    /// Blocks for as long as the answer is to wait.
    pub fn awaited(mut self) -> Result<Self> {
        while let Action::Wait { seconds, .. } = self.action {
            std::thread::sleep(std::time::Duration::from_secs_f64(seconds));
            self = super::resume(&self, &Payload::default())?;
        }
        Ok(self)
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("an answer's maps have strings as keys")
    }

    pub fn from_json(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(|error| Error::Internal(error.to_string()))
    }
}

/// Written as base64.
#[derive(Clone, Default)]
pub struct Bytes(pub Vec<u8>);

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        BASE64_STANDARD.decode(text).map(Self).map_err(serde::de::Error::custom)
    }
}
