//! Holds a run for the core to judge, and gives its replies as JSON.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use wakeline_core::analysis::expect;
use wakeline_core::contain;

use crate::error::throw;
use crate::scope::scope;
use crate::store::{Background, options};

#[napi]
pub struct Subject(expect::Subject);

#[napi]
impl Subject {
    #[napi(constructor, catch_unwind)]
    pub fn new(run: String) -> Result<Self> {
        expect::Subject::parse(&run).map(Self).map_err(throw)
    }

    #[napi(catch_unwind)]
    pub fn ask(&self, request: String, answers: String, current: Unknown) -> Result<String> {
        let answers = serde_json::from_str(&answers).unwrap_or_default();
        contain(|| self.0.ask(options(&request).into(), &answers, scope(current))).map_err(throw)
    }
}

#[napi(catch_unwind)]
pub fn examine(
    request: String,
    runs: Vec<String>,
    current: Unknown,
) -> AsyncTask<Background<String>> {
    let scope = scope(current);
    Background::spawn(move || wakeline_core::record::examine(options(&request), &runs, scope))
}
