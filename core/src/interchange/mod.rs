//! Runs in files.

pub mod recording;
pub mod text;
