//! Every step passes this gate as it begins, and the binding does what it answers.

use crate::model::{Capture, Kind, Source};

/// What a rule may look at. A step's index and parent are left out on purpose: they change with
/// timing, so a step is matched by kind, name and input alone.
pub struct Question<'a> {
    pub kind: Kind,
    /// Empty for an HTTP exchange, whose name comes from its request.
    pub name: &'a str,
    pub input: &'a Capture,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// Run the real thing.
    Proceed,
}

impl Answer {
    pub fn source(self) -> Source {
        match self {
            Self::Proceed => Source::Live,
        }
    }
}

/// No rules can be set, so every step proceeds.
pub fn ask(_: &Question) -> Answer {
    Answer::Proceed
}
