//! Questions about runs, asked of any [`Store`](crate::store::Store).

mod needle;
mod search;
mod stats;
mod texts;
pub mod timeline;

pub use search::{Hit, search, steps_holding};
pub use stats::{Group, GroupBy, Stats, stats};
