//! Questions about runs, asked of any [`Store`](crate::store::Store).

pub mod changes;
mod index;
pub mod inspect;
pub(crate) mod needle;
mod search;
mod sql;
mod stats;
pub(crate) mod texts;
pub mod timeline;
mod views;

pub use search::{Hit, search, search_with_progress, steps_holding};
pub use sql::{Rows, sql, views};
pub use stats::{Group, GroupBy, Stats, stats};
