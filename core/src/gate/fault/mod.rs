//! What each fault does to a response or a value, as functions of the real one and a seed.
//!
//! The faults that need no real answer (timeouts, rate limits, errors, auth and slowness) are the
//! gate's own, and leave it unchanged here.

mod drift;
mod model;
mod opaque;
mod transport;
mod value;

use std::str::FromStr;

use serde::{Deserialize, Serialize};

pub use model::spoil_response;
pub use value::{INJECTION, spoil_value};

use crate::Error;
use crate::model::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    Timeout,
    RateLimit,
    Error,
    Disconnect,
    Malformed,
    Empty,
    Refuse,
    Truncate,
    Hallucinate,
    UnknownTool,
    BadArguments,
    Auth,
    Slow,
    Null,
    WrongType,
    MissingField,
    Partial,
    Huge,
    Stale,
    Injection,
}

#[rustfmt::skip]
const MODEL: &[Fault] = {
    use Fault::*;
    &[
        Timeout, RateLimit, Error, Auth, Slow, Disconnect, Malformed, Empty,
        Refuse, Truncate, Hallucinate, UnknownTool, BadArguments,
    ]
};

const HTTP: &[Fault] = {
    use Fault::*;
    &[Timeout, RateLimit, Error, Auth, Slow, Disconnect, Malformed, Empty]
};

#[rustfmt::skip]
const TOOL: &[Fault] = {
    use Fault::*;
    &[
        Timeout, Error, RateLimit, Auth, Slow, Empty, Null, Malformed,
        WrongType, MissingField, Partial, Huge, Stale, Injection,
    ]
};

impl Fault {
    pub fn word(self) -> &'static str {
        match self {
            Self::Timeout => "timeout",
            Self::RateLimit => "rate_limit",
            Self::Error => "error",
            Self::Disconnect => "disconnect",
            Self::Malformed => "malformed",
            Self::Empty => "empty",
            Self::Refuse => "refuse",
            Self::Truncate => "truncate",
            Self::Hallucinate => "hallucinate",
            Self::UnknownTool => "unknown_tool",
            Self::BadArguments => "bad_arguments",
            Self::Auth => "auth",
            Self::Slow => "slow",
            Self::Null => "null",
            Self::WrongType => "wrong_type",
            Self::MissingField => "missing_field",
            Self::Partial => "partial",
            Self::Huge => "huge",
            Self::Stale => "stale",
            Self::Injection => "injection",
        }
    }

    /// The faults that a step of this kind can have.
    pub fn all_for(kind: Kind) -> &'static [Fault] {
        match kind {
            Kind::Llm => MODEL,
            Kind::Http => HTTP,
            _ => TOOL,
        }
    }
}

impl FromStr for Fault {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self, Error> {
        let words = |faults: &[Fault]| Vec::from_iter(faults.iter().map(|f| f.word())).join(", ");
        MODEL.iter().chain(TOOL).copied().find(|fault| fault.word() == word).ok_or_else(|| {
            let (model, tool) = (words(MODEL), words(TOOL));
            Error::Usage(format!(
                "there is no fault {word:?}. For a model call use one of {model}; \
                 for a tool, one of {tool}"
            ))
        })
    }
}

/// A number below `count`, or 0. Neighbouring seeds give unrelated choices (SplitMix64).
fn choose(seed: u64, count: usize) -> usize {
    let mixed = seed.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((mixed ^ (mixed >> 31)) % count.max(1) as u64) as usize
}

fn pick<T>(seed: u64, items: &[T]) -> Option<&T> {
    items.get(choose(seed, items.len()))
}

fn first_half(text: &str) -> &str {
    &text[..text.floor_char_boundary(text.len() / 2)]
}

/// The object or array that a text holds as JSON.
fn held_json(text: &str) -> Option<serde_json::Value> {
    text.trim_start().starts_with(['{', '[']).then(|| serde_json::from_str(text).ok())?
}
