//! Every step passes this gate as it begins, and the binding does what it answers.
//!
//! A step that carries no rules asks nothing. Otherwise its rules and those around them decide, in
//! this order: policies, edits, faults, set results, mocks, the replay, and whether it may go live.

mod answer;
pub mod debug;
mod decision;
mod difference;
mod edit;
pub mod fault;
mod guard;
mod holes;
pub(crate) mod ignore;
mod injection;
mod matching;
mod mock;
mod options;
mod question;
mod recorded;
pub mod remedy;
pub mod remote;
mod replay;
mod reply;
mod report;
mod retold;
mod rules;
pub mod sample;
mod target;

pub use answer::{Action, Answer, Bytes, Cause, Ruling};
pub use decision::{ask, miss};
pub use guard::Guard;
pub use injection::{resume, resume_exchange};
pub use options::{FaultOption, MockOptions, Options};
pub use question::{Asker, Form, Question};
pub use replay::{APPROVAL, Original, Resumption, is_approval};
pub use report::{Report, Saved};
pub use rules::RulesId;
