//! Recording: what the agent's thread does, and the writer that does the rest.
//!
//! The agent's thread takes snapshots and enqueues messages. The writer turns those into facts,
//! redacts them, and stores them in batches.

mod batch;
mod body;
mod enclosing;
mod exchange;
mod grouping;
mod inference;
mod json_store;
mod ledger;
mod lifecycle;
mod message;
mod queue;
mod recent;
mod recorder;
mod scope;
mod sessions;
mod snapshot;
mod tracker;
mod turn;
mod warning;
mod writer;

pub use enclosing::{CLAIM_VARIABLE, PARENT_VARIABLE, child_environment, note_crash};
pub use json_store::JsonStore;
pub use lifecycle::{
    EXIT_WAIT, Host, close, configure, current_settings, flush, guard_exit, guard_forks,
    open_store, set_command, set_host,
};
pub use message::{Ending, Group, Headers, Site};
pub use scope::{Begun, Request, Scope, begin, begin_exchange, wants_exchange};
pub use snapshot::{MAX_CONTAINERS, MAX_NODES, Shape, Snapshot};
