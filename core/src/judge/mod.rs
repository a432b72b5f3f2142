//! A small blocking client for models, and the judge that is built on it.
//!
//! Its calls pass the gate like any other, so they replay and can be mocked. It must not be used on
//! a thread of an async runtime.

mod client;
mod exchange;
pub mod metric;
mod model;
mod prompt;
mod verdict;

pub use client::Client;
pub(crate) use client::json_object;
pub use model::Model;
pub use prompt::{Prompt, message};
pub use verdict::{Judge, SCALE, Score, Verdict};
