//! Scenarios that a test runs.

use std::path::PathBuf;

use pyo3::prelude::*;
use wakeline_cli::Home;
use wakeline_cli::scenario::{self, Next};

use crate::error::raising;
use crate::scope::Scope;
use crate::value;

#[pyclass(frozen, module = "wakeline._native")]
pub struct Session(scenario::Session);

#[pymethods]
impl Session {
    #[new]
    fn new(
        py: Python,
        current: Option<Bound<Scope>>,
        given: &Bound<PyAny>,
        has_function: bool,
        home: PathBuf,
    ) -> PyResult<Self> {
        let (outer, given) = (Scope::parent(current.as_ref()), value::snapshot(given).to_value());
        raising(py, || scenario::Session::start(outer, given, has_function, Home::Python(home)))
            .map(Self)
    }

    /// A cue and its scope, the results alone, or neither yet.
    fn next(
        &self,
        py: Python,
        current: Option<Bound<Scope>>,
    ) -> PyResult<(Option<String>, Option<Scope>)> {
        Ok(match raising(py, || self.0.next())? {
            Next::Wait => (None, None),
            Next::Call(cue, scope) => (Some(cue), Some(Scope::of_trial(scope, current))),
            Next::End(results) => (Some(results), None),
        })
    }

    fn answer(&self, py: Python, outcome: &Bound<PyAny>) -> PyResult<()> {
        let outcome = value::snapshot(outcome).to_value();
        raising(py, || self.0.answer(outcome))
    }

    fn stop(&self, py: Python) {
        py.detach(|| self.0.stop());
    }
}

/// A turn that another process began.
#[pyfunction]
pub fn turn_scope(token: &str) -> Option<Scope> {
    wakeline_core::record::Scope::from_token(token.as_bytes()).map(|it| Scope::of_trial(it, None))
}

/// A value as it would be recorded.
#[pyfunction]
pub fn to_json(given: &Bound<PyAny>) -> String {
    value::snapshot(given).to_value().to_string()
}
