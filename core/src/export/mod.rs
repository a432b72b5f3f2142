//! Sends finished steps and runs elsewhere, after redaction. Each exporter has a buffer and a
//! thread of its own, so none waits for another, for the store or for the agent.

mod collector;
mod delivery;
mod outbox;
mod records;

pub use delivery::start;
pub use outbox::{Failure, Outbox, Tally};
pub use records::{Form, Records};
