//! Judges runs. It reads their public JSON, so it sees exactly what a user sees.

pub mod bisect;
pub mod diagnosis;
pub mod diff;
pub mod expect;
mod lean;
pub mod odds;
mod outline;
pub mod policy;
mod run;
pub mod score;
mod snapshot;
pub mod taint;
mod traits;
mod turns;
mod value;

pub use run::Run as Examined;
pub(crate) use traits::FEEDBACK;
pub(crate) use turns::Turns;
