//! Runs in files.

pub mod mermaid;
pub mod recording;
pub mod text;
