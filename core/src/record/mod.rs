//! Recording: what the agent's thread does, and the writer that does the rest.
//!
//! The agent's thread takes snapshots and enqueues messages. The writer turns those into facts,
//! redacts them, and stores them in batches.

mod approval;
mod batch;
mod begin;
mod body;
mod care;
mod checkup;
mod enclosing;
mod examine;
mod exchange;
mod exporters;
mod feedback;
mod grouping;
mod inference;
mod intake;
mod json_store;
mod ledger;
mod lifecycle;
mod lookup;
mod message;
mod outlet;
mod provenance;
mod queue;
mod recent;
mod recorder;
mod resume;
mod sampling;
mod scope;
mod seat;
mod sessions;
mod setup;
mod snapshot;
mod stats;
mod test_files;
mod tracing;
mod tracker;
mod trial;
mod turn;
mod unstored;
mod vault;
mod warning;
mod withholding;
mod writer;

pub use approval::{Decision, approval, waits_for_approval};
pub(crate) use begin::begin_apart;
pub(crate) use begin::begin_call;
pub use begin::{Begun, Request, begin, begin_exchange, want_hooks, wants_exchange};
pub(crate) use care::make_durable;
pub use care::store_now;
pub use enclosing::{CLAIM_VARIABLE, PARENT_VARIABLE, child_environment, note_crash};
pub use examine::examine;
pub use exporters::{subscribe, unsubscribe};
pub use feedback::Feedback;
pub(crate) use intake::{Form, Intake};
pub use json_store::{JsonStore, run_json};
pub use lifecycle::{
    EXIT_WAIT, Host, close, configure, current_settings, flush, flush_and_export, guard_exit,
    guard_forks, open_store, resolve_settings, set_command, set_host,
};
pub use lookup::{find_program, find_run, stored_program};
pub use message::{Ending, Group, Headers, Site};
pub use provenance::is_own;
pub(crate) use recent::Recent;
pub use resume::Resume;
pub use sampling::set_sampler;
pub use scope::Scope;
pub use setup::Setup;
pub use snapshot::{MAX_CONTAINERS, MAX_NODES, Shape, Snapshot};
pub use stats::stats;
pub use test_files::{recording_path, unused_recordings};
pub use tracing::join_trace;
pub use trial::Trial;
