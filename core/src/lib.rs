//! The wakeline engine. It knows no Python, Node, terminal or web server.

pub mod json;
pub mod model;
pub mod wire;
