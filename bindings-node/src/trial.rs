//! Trials, and the second half of the gate's answers.

use std::path::PathBuf;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use wakeline_core::gate::{self, Answer};
use wakeline_core::record::{self, Headers, Scope, Setup};

use crate::error::throw;
use crate::scope::{ending, scope, snapshot};
use crate::store::options;
use crate::strings::utf8;

#[napi]
pub struct Trial(record::Trial);

#[napi]
impl Trial {
    #[napi(constructor, catch_unwind)]
    pub fn new(parent: Unknown, given: String) -> Result<Self> {
        let setup = Setup::parse(options(&given)).map_err(throw)?;
        record::Trial::begin(scope(parent), &setup).map(Self).map_err(throw)
    }

    #[napi(getter)]
    pub fn scope(&self) -> String {
        String::from_utf8_lossy(&self.0.scope().to_token()).into_owned()
    }

    #[napi(getter)]
    pub fn id(&self) -> Option<String> {
        self.0.id().map(|id| id.to_string())
    }

    #[napi(getter)]
    pub fn input(&self) -> Option<String> {
        self.0.input.clone()
    }

    #[napi(getter)]
    pub fn warnings(&self) -> Vec<String> {
        self.0.warnings.clone()
    }

    #[napi(getter)]
    pub fn keys(&self) -> Vec<Vec<&'static str>> {
        self.0.keys().into_iter().map(|(variable, value)| vec![variable, value]).collect()
    }

    #[napi(catch_unwind)]
    pub fn end(&self, status: String, error: Unknown, output: Unknown) -> Result<String> {
        Ok(self.0.end(ending(&status, error, output)?).map_err(throw)?.to_json())
    }

    #[napi(catch_unwind)]
    pub fn run(&self) -> Result<String> {
        self.0.run().and_then(|run| record::run_json(&run)).map_err(throw)
    }

    #[napi(catch_unwind)]
    pub fn outcome(&self) -> Result<String> {
        self.0.outcome().map_err(throw)
    }
}

#[napi(catch_unwind)]
pub fn resume(answer: String, result: Unknown) -> Result<String> {
    let next =
        Answer::from_json(&answer).and_then(|answer| gate::resume(&answer, &snapshot(result)));
    Ok(next.map_err(throw)?.to_json())
}

#[napi(catch_unwind)]
pub fn resume_exchange(
    answer: String,
    status: u16,
    headers: Unknown,
    body: &[u8],
) -> Result<String> {
    let response = Headers(utf8(headers)).with_body(status, body.to_vec());
    let next =
        Answer::from_json(&answer).and_then(|answer| gate::resume_exchange(&answer, response));
    Ok(next.map_err(throw)?.to_json())
}

#[napi(catch_unwind)]
pub fn miss(token: Unknown, why: String) -> String {
    gate::miss(Scope::rules_of(scope(token)), &why)
}

#[napi(catch_unwind)]
pub fn is_ruled(token: Unknown) -> bool {
    Scope::rules_of(scope(token)).is_some()
}

#[napi(catch_unwind)]
pub fn token_bytes() -> u32 {
    Scope::TOKEN_BYTES as u32
}

#[napi(catch_unwind)]
pub fn want_hooks(everywhere: bool) {
    record::want_hooks(everywhere);
}

#[napi(catch_unwind)]
pub fn recording_path(file: String, name: String) -> String {
    record::recording_path(file.as_ref(), &name).to_string_lossy().into_owned()
}

#[napi(catch_unwind)]
pub fn unused_recordings(files: Vec<String>, used: Vec<String>) -> Vec<String> {
    let [files, used] =
        [files, used].map(|paths| Vec::from_iter(paths.into_iter().map(PathBuf::from)));
    let unused = record::unused_recordings(&files, &used);
    unused.iter().map(|path| path.to_string_lossy().into_owned()).collect()
}
