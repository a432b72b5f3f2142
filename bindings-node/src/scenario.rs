//! Scenarios that a test runs.

use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use wakeline_cli::Home;
use wakeline_cli::scenario::{self, Next};

use crate::error::throw;
use crate::scope::{scope, snapshot};
use crate::store::Background;

#[napi]
pub struct Session(Arc<scenario::Session>);

#[napi]
impl Session {
    #[napi(constructor, catch_unwind)]
    pub fn new(current: Unknown, given: Unknown, has_function: bool, home: String) -> Result<Self> {
        let (given, home) = (snapshot(given).to_value(), Home::Node(home.into()));
        let session = scenario::Session::start(scope(current), given, has_function, home);
        Ok(Self(Arc::new(session.map_err(throw)?)))
    }

    /// A cue and its scope, the results alone, or neither yet.
    #[napi(catch_unwind)]
    pub fn next(&self) -> AsyncTask<Background<Vec<String>>> {
        let session = self.0.clone();
        Background::spawn(move || {
            Ok(match session.next()? {
                Next::Wait => Vec::new(),
                Next::Call(cue, scope) => {
                    vec![cue, String::from_utf8_lossy(&scope.to_token()).into()]
                }
                Next::End(results) => vec![results],
            })
        })
    }

    #[napi(catch_unwind)]
    pub fn answer(&self, outcome: Unknown) -> Result<()> {
        self.0.answer(snapshot(outcome).to_value()).map_err(throw)
    }
}
