//! Judges runs. It reads their public JSON, so it sees exactly what a user sees.

pub mod expect;
mod outline;
pub mod policy;
mod run;
pub mod score;
mod snapshot;
pub mod taint;
mod turns;
mod value;

pub(crate) use turns::Turns;
