//! The wakeline engine. It knows no Python, Node, terminal or web server.

mod allocator;
pub mod analysis;
pub mod document;
mod error;
pub mod export;
pub mod expression;
pub mod flow;
pub mod fork;
pub mod gate;
pub mod interchange;
pub mod json;
pub mod judge;
pub mod model;
pub mod pipeline;
pub mod query;
pub mod record;
pub mod results;
pub mod settings;
pub mod store;
pub mod text;
pub mod tls;
pub mod view;
pub mod wire;

pub use error::{Error, Result, contain};

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
