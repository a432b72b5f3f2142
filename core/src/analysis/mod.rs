//! Judges runs. It reads their public JSON, so it sees exactly what a user sees.

pub mod expect;
mod outline;
mod run;
mod snapshot;
mod value;
