//! `wakeline feedback`.

use clap::Args;
use wakeline_core::record;

use super::{Failure, StoreOption};

#[derive(Args)]
pub struct Feedback {
    /// A run's id, a unique prefix of it, or "latest"
    #[arg(default_value = "latest")]
    run: String,
    /// From 0 (bad) to 1 (good); under 0.5 it is a finding
    #[arg(long, allow_negative_numbers = true)]
    score: f64,
    /// What was wrong or right
    #[arg(long, value_name = "TEXT")]
    comment: Option<String>,
    /// The index of the step that it is about
    #[arg(long, value_name = "N")]
    step: Option<usize>,
}

impl Feedback {
    pub fn execute(self, store: &StoreOption) -> Result<i32, Failure> {
        let Self { run, score, comment, step } = self;
        record::Feedback { score, comment, step }.attach(&store.open()?.run(&run)?)?;
        record::close();
        Ok(0)
    }
}
