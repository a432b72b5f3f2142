//! The stages between a recorded value and the disk: redact, deduplicate, compress and seal.

pub mod compress;
pub mod dedup;
pub mod redact;
pub mod seal;
