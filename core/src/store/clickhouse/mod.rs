//! A fleet's store: ClickHouse, over HTTP, directly or through `wakeline serve`.
//!
//! The server holds chunks, which are only ever added. Each has a key that a second sending repeats,
//! so it is read once however often it arrives. Runs are put together by whoever reads them.

mod binary;
mod content;
mod courier;
mod health;
mod keyring;
mod link;
mod listing;
mod parcel;
mod prune;
mod read;
mod relay;
mod request;
mod row;
mod schema;
mod sender;
mod spool;
mod watch;
mod words;
mod write;

pub use courier::{Courier, Warn};
pub use health::{ServerHealth, examine};
pub use prune::prune;
pub use read::Reader;
pub use relay::Relay;
pub use write::{DirectSink, SpoolingSink};
