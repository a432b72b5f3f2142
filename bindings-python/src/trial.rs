//! Trials, and the second half of the gate's answers.

use std::path::PathBuf;

use pyo3::prelude::*;
use wakeline_core::gate::{self, Answer};
use wakeline_core::record::{self, Ending, Setup};

use crate::error::{raise, raising};
use crate::scope::{self, Scope};
use crate::value;

#[pyclass(frozen, module = "wakeline._native")]
pub struct Trial {
    trial: record::Trial,
    #[pyo3(get)]
    scope: Py<Scope>,
}

#[pymethods]
impl Trial {
    #[new]
    fn new(py: Python, outer: Option<Bound<Scope>>, options: &Bound<PyAny>) -> PyResult<Self> {
        let (parent, options) = (Scope::parent(outer.as_ref()), value::options(options));
        let trial = raising(py, || record::Trial::begin(parent, &Setup::parse(options)?))?;
        Ok(Self { scope: Py::new(py, Scope::of_trial(trial.scope(), outer))?, trial })
    }

    #[getter]
    fn id(&self) -> Option<String> {
        self.trial.id().map(|id| id.to_string())
    }

    #[getter]
    fn input(&self) -> Option<String> {
        self.trial.input.clone()
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.trial.warnings.clone()
    }

    #[getter]
    fn keys(&self) -> Vec<(&'static str, &'static str)> {
        self.trial.keys()
    }

    fn end(
        &self,
        py: Python,
        status: &str,
        error: &Bound<PyAny>,
        output: &Bound<PyAny>,
    ) -> PyResult<String> {
        let status = status.parse().map_err(|failure| raise(py, &failure))?;
        let ending =
            Ending { status, output: value::capture(output), error: value::snapshot(error) };
        raising(py, || Ok(self.trial.end(ending)?.to_json()))
    }

    fn run(&self, py: Python) -> PyResult<String> {
        raising(py, || record::run_json(&self.trial.run()?))
    }

    fn outcome(&self, py: Python) -> PyResult<String> {
        raising(py, || self.trial.outcome())
    }
}

#[pyfunction]
pub fn resume(py: Python, answer: &str, result: &Bound<PyAny>) -> PyResult<String> {
    let result = value::snapshot(result);
    raising(py, || Ok(gate::resume(&Answer::from_json(answer)?, &result)?.to_json()))
}

#[pyfunction]
pub fn resume_exchange(
    py: Python,
    answer: &str,
    status: u16,
    headers: &Bound<PyAny>,
    body: &Bound<PyAny>,
) -> PyResult<String> {
    let response = scope::header_lines(headers).with_body(status, scope::bytes(body));
    raising(py, || Ok(gate::resume_exchange(&Answer::from_json(answer)?, response)?.to_json()))
}

#[pyfunction]
pub fn miss(current: Option<Bound<Scope>>, why: &str) -> String {
    gate::miss(record::Scope::rules_of(Scope::parent(current.as_ref())), why)
}

#[pyfunction]
pub fn is_ruled(current: Option<Bound<Scope>>) -> bool {
    record::Scope::rules_of(Scope::parent(current.as_ref())).is_some()
}

#[pyfunction]
pub fn want_hooks(everywhere: bool) {
    record::want_hooks(everywhere);
}

#[pyfunction]
pub fn recording_path(file: PathBuf, name: &str) -> std::ffi::OsString {
    record::recording_path(&file, name).into()
}

#[pyfunction]
pub fn unused_recordings(files: Vec<PathBuf>, used: Vec<PathBuf>) -> Vec<std::ffi::OsString> {
    record::unused_recordings(&files, &used).into_iter().map(Into::into).collect()
}
