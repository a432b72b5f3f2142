//! What a step tells the gate. Its index is left out on purpose: that changes with timing.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::answer::Bytes;
use crate::model::{Api, Kind, StepId};
use crate::{Error, Result};

/// Nothing in it is redacted.
#[derive(Clone, Serialize, Deserialize)]
pub struct Question {
    pub kind: Kind,
    pub name: String,
    pub input: Bytes,
    pub asker: Asker,
    /// Only to know a call that both an adapter and a decorator see.
    pub step: StepId,
    pub parent: StepId,
    /// Another process asks, where the objects and functions of a mock are out of reach.
    pub is_remote: bool,
    /// Stores the asker's earlier steps, for a guard that reads what they used.
    #[serde(skip)]
    pub flush: Option<fn()>,
    pub has_flushed: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Asker {
    Site {
        form: Form,
        is_hook: bool,
        replay: bool,
        redact: Vec<String>,
    },
    Exchange {
        api: Option<Api>,
        method: String,
        url: String,
        /// It is no step at all unless a recording holds it.
        is_optional: bool,
    },
}

/// How much a binding can do about a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    /// A call, which can be skipped or given other arguments.
    Call,
    /// Python's `with`, whose body runs unless entering it raises.
    Block,
    /// Something that has happened already.
    Event,
}

impl std::str::FromStr for Form {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        match word {
            "call" => Ok(Self::Call),
            "block" => Ok(Self::Block),
            "event" => Ok(Self::Event),
            _ => Err(Error::Internal(format!("no step has the form {word:?}"))),
        }
    }
}

impl Question {
    pub(super) fn form(&self) -> Form {
        match self.asker {
            Asker::Site { form, .. } => form,
            Asker::Exchange { .. } => Form::Call,
        }
    }

    pub(crate) fn api(&self) -> Option<Api> {
        match self.asker {
            Asker::Site { .. } => (self.kind == Kind::Llm).then_some(Api::Manual),
            Asker::Exchange { api, .. } => api,
        }
    }

    /// `None` for a step that is no HTTP exchange.
    pub(super) fn url(&self) -> Option<&str> {
        match &self.asker {
            Asker::Site { .. } => None,
            Asker::Exchange { url, .. } => Some(url),
        }
    }

    pub(super) fn is_optional(&self) -> bool {
        matches!(self.asker, Asker::Exchange { is_optional: true, .. })
    }

    /// Whether a replay answers it, instead of running its code again.
    pub(super) fn touches_world(&self) -> bool {
        self.kind.touches_world() || matches!(self.asker, Asker::Site { replay: true, .. })
    }

    pub(crate) fn value(&self) -> Value {
        serde_json::from_slice(&self.input.0).unwrap_or_default()
    }

    /// For messages, and so without any secret.
    pub(super) fn label(&self) -> String {
        let name = crate::pipeline::redact::for_message(&self.name);
        match self.kind {
            Kind::Llm => format!("a call of the model {name}"),
            Kind::Judge => format!("a call of the judge {name}"),
            Kind::User => format!("a call of the simulated user {name}"),
            kind => format!("{} {name}", kind.word()),
        }
    }
}
