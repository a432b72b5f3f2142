//! Reads what model providers are sent and what they answer into one normal form, and renders
//! that form as each provider's bytes.
//!
//! Each provider API has a file that implements the `Format` trait. A stream is split into events,
//! assembled into the body that an unstreamed call would have had, and only then read, so streamed
//! and plain replies cannot disagree. No input is refused: what cannot be read is left out of the
//! normal form.

mod api;
mod catalog;
mod cost;
mod delta;
mod encoding;
mod failure;
mod fields;
mod format;
mod framing;
mod parts;
mod provider;
mod recognise;
mod render;
mod response;
mod structured;
mod tail;
mod url;

mod anthropic;
mod bedrock;
mod cohere_v1;
mod cohere_v2;
mod embeddings;
mod gemini;
mod manual;
mod ollama;
mod openai_chat;
mod openai_completions;
mod openai_responses;

pub use crate::model::Api;
pub use catalog::{Catalog, Price};
pub use cost::{Billed, cost};
pub use encoding::{Decoded, decode};
pub use format::{Reply, Request};
pub use framing::{Event, events};
pub use openai_responses::other_calls;
pub use provider::provider;
pub use recognise::resembles_model_call;
pub use render::{Draft, Finish, Rendered, mend_checksums};
pub use response::Response;
pub use tail::last_turn;
